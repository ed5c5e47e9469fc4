//! What Nav2's clients ask before they send a goal. These nodes have no lifecycle: once up, they are active.

use r2r::lifecycle_msgs::msg::State;
use r2r::lifecycle_msgs::srv::GetState;
use r2r::std_srvs::srv::Trigger;

use crate::host::{Ports, Service};

pub(super) struct Lifecycle {
    states: [Service<GetState::Service>; 2],
    managers: [Service<Trigger::Service>; 2],
}

impl Lifecycle {
    pub(super) fn new(ports: &mut Ports) -> r2r::Result<Self> {
        Ok(Self {
            states: [ports.service("bt_navigator/get_state")?, ports.service("amcl/get_state")?],
            managers: [
                ports.service("lifecycle_manager_navigation/is_active")?,
                ports.service("lifecycle_manager_localization/is_active")?,
            ],
        })
    }

    pub(super) fn serve(&self) {
        for service in &self.states {
            let active = || State { id: State::PRIMARY_STATE_ACTIVE as u8, label: "active".into() };
            service.answer(|_| GetState::Response { current_state: active() });
        }
        for service in &self.managers {
            service.answer(|_| Trigger::Response { success: true, message: String::new() });
        }
    }
}
