//! When a command is due, on a time that never runs backwards.

/// A longer pause between two steps, in seconds, means that the node was frozen or the clock jumped ahead.
const LONGEST_PAUSE: f64 = 0.3;

/// What happened to the clock since the last step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Jump {
    Back,
    Ahead,
}

/// A step that is due.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    pub(crate) now: f64,
    /// Seconds since the last one, but no more than two periods.
    pub(crate) elapsed: f64,
    pub(crate) jump: Option<Jump>,
}

#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// Added to the robot's time, this gives the controller's. It grows when the robot's clock jumps back.
    pub(crate) offset: f64,
    last: Option<f64>,
    due: f64,
}

impl Clock {
    pub(crate) fn tick(&mut self, robot_time: f64, period: f64) -> Option<Tick> {
        let mut now = Some(robot_time + self.offset).filter(|now| now.is_finite())?;
        let last = self.last.unwrap_or(now - period);
        let jump = if now < last - period / 2.0 {
            self.offset = last + period - robot_time;
            now = last + period;
            Some(Jump::Back)
        } else if now > last + period + LONGEST_PAUSE {
            Some(Jump::Ahead)
        } else if self.last.is_some() && now < self.due - 0.2 * period {
            return None;
        } else {
            None
        };
        self.due = if self.last.is_some() {
            (self.due + period).clamp(now + period / 2.0, now + 1.2 * period)
        } else {
            now + period
        };
        self.last = Some(now);
        Some(Tick { now, elapsed: (now - last).min(2.0 * period), jump })
    }

    /// The time of the last step.
    pub(crate) fn last(&self) -> Option<f64> {
        self.last
    }

    /// A message's stamp in the controller's time, unless it lies in the future.
    pub(crate) fn admit(&self, stamp: f64, period: f64) -> Option<f64> {
        let time = stamp + self.offset;
        (time.is_finite() && self.last.is_none_or(|last| time < last + period + LONGEST_PAUSE)).then_some(time)
    }
}
