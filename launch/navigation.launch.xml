<?xml version="1.0"?>
<!-- The navigation stack, for a robot whose drivers are already running. -->
<launch>
  <arg name="params_file" default="" description="Your robot file. With robot given too, it is laid over that one"/>
  <arg name="robot" default="" description="A built-in robot: sdd, skdd, tdd or jackal. With no params_file either: sdd"/>
  <arg name="map" default="" description="A map file to navigate in. Without one, the map is made while driving"/>
  <arg name="map_topic" default="" description="Another node's map topic to navigate in, in place of a file"/>
  <arg name="namespace" default="" description="The namespace of every node, topic and TF tree"/>
  <arg name="use_sim_time" default="false" description="Whether time comes from /clock"/>
  <arg name="rviz" default="false" description="Whether to start RViz"/>
  <arg name="odometry" default="own" description="Who gives odom and TF odom to base_link: own or external"/>
  <arg name="localization" default="own" description="Who gives TF map to odom: own or external"/>
  <arg name="wait_for_initial_pose" default="false" description="Whether to wait for initialpose even with no map"/>
  <arg name="onboard" default="true" description="Whether odometry, mapper, icr_estimator and controller run here"/>
  <arg name="planners" default="true" description="Whether global_planner, optimizer and navigator run here"/>
  <arg name="clock_topic" default="/clock" description="The topic of simulated time"/>

  <let name="node_launch" value="$(find-pkg-share ddnav)/launch/include/node.launch.xml"/>
  <group if="$(var onboard)">
    <include file="$(var node_launch)"><arg name="node" value="odometry"/></include>
    <include file="$(var node_launch)"><arg name="node" value="mapper"/></include>
    <include file="$(var node_launch)"><arg name="node" value="icr_estimator"/></include>
    <include file="$(var node_launch)"><arg name="node" value="controller"/></include>
  </group>
  <group if="$(var planners)">
    <include file="$(var node_launch)"><arg name="node" value="global_planner"/></include>
    <include file="$(var node_launch)"><arg name="node" value="optimizer"/></include>
    <include file="$(var node_launch)"><arg name="node" value="navigator"/></include>
  </group>

  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)"
        args="-d $(find-pkg-share ddnav)/config/rviz/navigation.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
    <remap from="/clock" to="$(var clock_topic)"/>
  </node>
</launch>
