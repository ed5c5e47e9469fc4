// A Gazebo Classic world plugin that lets gazebo_engine.py step the world, through the socket on standard input.
//
// Everything is sent as doubles. A request is a kind and a speed for each axle. SCAN is answered with the lidar's
// ranges. STEP runs the world for a tick and is answered with the robot's state.

#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>
#include <gazebo/sensors/RaySensor.hh>
#include <gazebo/sensors/SensorsIface.hh>
#include <vector>

namespace gazebo {

class Bridge : public WorldPlugin {
 public:
  void Load(physics::WorldPtr loaded, sdf::ElementPtr settings) override {
    world = loaded;
    robot = world->ModelByName("robot");
    steps_per_tick = settings->Get<int>("steps_per_tick");
    for (auto axle = settings->GetElement("axle"); axle; axle = axle->GetNextElement("axle")) {
      axles.push_back(robot->GetJoint(axle->Get<std::string>("joint")));
      axles.back()->SetParam("fmax", 0, axle->Get<double>("torque"));
    }
    HideRobotFromLidar();
    world->Physics()->GetContactManager()->SetNeverDropContacts(true);
    connection = event::Events::ConnectWorldUpdateBegin([this](const common::UpdateInfo &) { BeforeStep(); });
  }

 private:
  enum Request { STEP, SCAN };

  // Classic reports false hits on a box that a ray passes exactly level with, as it does the robot's own deck.
  void HideRobotFromLidar() const {
    for (const auto &link : robot->GetLinks()) {
      for (const auto &collision : link->GetCollisions()) {
        collision->SetCategoryBits(GZ_SENSOR_COLLIDE);
        collision->SetCollideBits(~GZ_SENSOR_COLLIDE);
      }
    }
  }

  void BeforeStep() {
    NoteContacts();
    if (steps % steps_per_tick == 0) {
      if (steps > 0) SendState();
      ServeUntilStep();
    }
    ++steps;
  }

  void NoteContacts() {
    const auto *manager = world->Physics()->GetContactManager();
    for (unsigned index = 0; index < manager->GetContactCount(); ++index) {
      const auto *contact = manager->GetContact(index);
      const auto first = contact->collision1->GetModel(), second = contact->collision2->GetModel();
      touched |= (first == robot || second == robot) && (first == robot ? second : first)->GetName() != "ground";
    }
  }

  void ServeUntilStep() {
    std::vector<double> request(1 + axles.size());
    for (Receive(request); request[0] == SCAN; Receive(request)) SendRanges();
    for (size_t index = 0; index < axles.size(); ++index) axles[index]->SetParam("vel", 0, request[1 + index]);
  }

  void SendState() const {
    const auto base = robot->GetLink("base_link");
    const auto pose = base->WorldPose();
    std::vector<double> state{double(touched), pose.Rot().W(), pose.Rot().X(), pose.Rot().Y(), pose.Rot().Z()};
    for (const auto &part : {pose.Pos(), base->WorldLinearVel(), base->WorldAngularVel()}) {
      state.insert(state.end(), {part.X(), part.Y(), part.Z()});
    }
    for (const auto &axle : axles) state.push_back(axle->GetVelocity(0));
    Send(state);
  }

  static void SendRanges() {
    const auto lidar = std::dynamic_pointer_cast<sensors::RaySensor>(sensors::get_sensor("lidar"));
    std::vector<double> ranges;
    lidar->Update(true);
    lidar->Ranges(ranges);
    Send(ranges);
  }

  // The server ends as soon as the other side has gone.
  static void Receive(std::vector<double> &values) {
    const ssize_t bytes = values.size() * sizeof(double);
    if (recv(STDIN_FILENO, values.data(), bytes, MSG_WAITALL) != bytes) std::_Exit(0);
  }

  static void Send(const std::vector<double> &values) {
    const ssize_t bytes = values.size() * sizeof(double);
    if (send(STDIN_FILENO, values.data(), bytes, MSG_NOSIGNAL) != bytes) std::_Exit(0);
  }

  physics::WorldPtr world;
  physics::ModelPtr robot;
  std::vector<physics::JointPtr> axles;
  event::ConnectionPtr connection;
  long steps = 0, steps_per_tick = 1;
  bool touched = false;
};

GZ_REGISTER_WORLD_PLUGIN(Bridge)

}  // namespace gazebo
