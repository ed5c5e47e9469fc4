<?xml version="1.0"?>
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="solids.xacro"/>
  <xacro:include filename="body.xacro"/>
  <xacro:include filename="sensors.xacro"/>
  <xacro:include filename="drives.xacro"/>
</robot>
