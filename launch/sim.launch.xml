<?xml version="1.0"?>
<!-- The navigation stack and our simulator. Each namespace has a clock of its own, so several can run at once. -->
<launch>
  <arg name="params_file" default="" description="Your robot file. With robot given too, it is laid over that one"/>
  <arg name="robot" default="" description="A built-in robot: sdd, skdd, tdd or jackal. With no params_file either: sdd"/>
  <arg name="map" default="" description="A map file that the stack is given"/>
  <arg name="world" default="$(var map)" description="What is simulated: a map file or a built-in world. Default: the map"/>
  <arg name="start" default="" description="Where the robot starts, as X,Y,YAW"/>
  <arg name="namespace" default="" description="The namespace of every node, topic and TF tree"/>
  <arg name="use_sim_time" default="true" description="Must stay true: the simulator owns the clock"/>
  <arg name="rviz" default="false" description="Whether to start RViz"/>
  <arg name="odometry" default="own" description="Who gives odom and TF odom to base_link: own or external"/>
  <arg name="localization" default="own" description="Who gives TF map to odom: own or external"/>

  <let name="map_topic" value=""/>
  <let name="wait_for_initial_pose" value="true"/>
  <let name="clock_topic" value="clock"/>
  <include file="$(find-pkg-share ddnav)/launch/navigation.launch.xml"/>
  <include file="$(find-pkg-share ddnav)/launch/include/node.launch.xml"><arg name="node" value="simulator"/></include>
</launch>
