<?xml version="1.0"?>
<!-- One ddnav node. It takes the arguments of navigation.launch.xml from the file that includes it. -->
<launch>
  <arg name="node" description="The executable, and the node's name"/>
  <arg name="world" default="" description="For the simulator: ros.simulation.world"/>
  <arg name="start" default="" description="For the simulator: ros.simulation.start"/>

  <!-- Either file stands in for the other when that is not given. -->
  <let name="robots" value="$(find-pkg-share ddnav)/config/robots"/>
  <let name="has_robot" value="$(eval 'len(\'$(var robot)\') > 0')"/>
  <let name="has_params" value="$(eval 'len(\'$(var params_file)\') > 0')"/>
  <let name="under" value="$(var robots)/sdd.yaml"/>
  <let name="under" value="$(var params_file)" if="$(var has_params)"/>
  <let name="under" value="$(var robots)/$(var robot).yaml" if="$(var has_robot)"/>
  <let name="over" value="$(var under)"/>
  <let name="over" value="$(var params_file)" if="$(var has_params)"/>

  <node pkg="ddnav" exec="$(var node)" name="$(var node)" namespace="$(var namespace)" output="screen"
        respawn="true" respawn_delay="1.0">
    <param from="$(var under)"/>
    <param from="$(var over)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="ros.map" value="$(var map)" type="str"/>
    <param name="ros.map_topic" value="$(var map_topic)" type="str"/>
    <param name="ros.odometry" value="$(var odometry)"/>
    <param name="ros.localization" value="$(var localization)"/>
    <param name="ros.wait_for_initial_pose" value="$(var wait_for_initial_pose)"/>
    <param name="ros.simulation.world" value="$(var world)" type="str"/>
    <param name="ros.simulation.start" value="$(var start)" type="str"/>
    <remap from="/clock" to="$(var clock_topic)"/>
  </node>
</launch>
