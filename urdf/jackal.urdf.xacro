<?xml version="1.0"?>
<!-- The robot of config/robots/jackal.yaml: our own simple model, with the size and weight of a Clearpath Jackal. -->
<robot name="jackal" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts/all.xacro"/>
  <xacro:property name="wheel_radius" value="0.098"/>

  <xacro:chassis length="0.508" width="0.43" hull_width="0.31" belly="0.065" deck="0.22" mass="14.5" mass_x="0"/>
  <xacro:four_wheels wheelbase="0.262" track="0.376" radius="${wheel_radius}" width="0.05" mass="0.5" torque="8"/>

  <xacro:lidar x="0.055" z="0.30" deck="0.22" beams="720" field_of_view="270" rate="20" range_min="0.1" range_max="30"/>
  <xacro:imu z="0.14"/>

  <xacro:four_wheel_drive track="0.564" radius="${wheel_radius}"/>
</robot>
