<?xml version="1.0"?>
<!-- The tracked robot of config/robots/tdd.yaml. With tracks:=rollers, a row of wheels stands for each track. -->
<robot name="tdd" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="tracks" default="belt"/>
  <xacro:include filename="parts/all.xacro"/>
  <xacro:property name="track" value="0.42"/>
  <xacro:property name="wheel_radius" value="0.07"/>

  <xacro:chassis length="0.66" width="0.50" hull_width="0.32" belly="0.05" deck="0.18" mass="22" mass_x="0.04"/>
  <xacro:macro name="side" params="name y">
    <xacro:call macro="$(arg tracks)" side="${name}" y="${y}" span="0.45" radius="${wheel_radius}" width="0.07"
                mass="3" torque="24"/>
  </xacro:macro>
  <xacro:side name="left" y="${track / 2}"/>
  <xacro:side name="right" y="${-track / 2}"/>

  <xacro:lidar z="0.40" deck="0.18" rings="16" beams="450" range_min="0.2" range_max="40"/>
  <xacro:imu z="0.11"/>

  <xacro:if value="${'$(arg tracks)' == 'belt'}">
    <xacro:belt_drive separation="${track}" track="0.60" radius="${wheel_radius}"/>
  </xacro:if>
</robot>
