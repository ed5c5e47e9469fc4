<?xml version="1.0"?>
<!-- The skid-steer robot of config/robots/skdd.yaml. -->
<robot name="skdd" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts/all.xacro"/>
  <xacro:property name="wheel_radius" value="0.09"/>

  <xacro:chassis length="0.56" width="0.48" hull_width="0.31" belly="0.05" deck="0.20" mass="16" mass_x="0.01"/>
  <xacro:four_wheels wheelbase="0.30" track="0.40" radius="${wheel_radius}" width="0.06" mass="1" torque="8"/>

  <xacro:lidar z="0.40" deck="0.20" rings="16" beams="450" range_min="0.2" range_max="40"/>
  <xacro:imu z="0.12"/>

  <xacro:four_wheel_drive track="0.56" radius="${wheel_radius}"/>
</robot>
