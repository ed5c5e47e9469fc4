<?xml version="1.0"?>
<!-- The lidar and the IMU, with their models for Gazebo Harmonic. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- On a mast that stands at the height `deck`. The rings span 30 degrees. -->
  <xacro:macro name="lidar" params="x:=0 z deck rings:=1 beams field_of_view:=360 rate:=10 range_min range_max">
    <xacro:fixed_joint name="lidar" xyz="${x} 0 ${z}"/>
    <link name="lidar_link">
      <xacro:solid material="rubber"><cylinder radius="0.04" length="0.05"/></xacro:solid>
      <xacro:solid xyz="0 0 ${(deck - z) / 2}" material="metal"><cylinder radius="0.02" length="${z - deck}"/></xacro:solid>
      <xacro:cylinder_inertial mass="0.4" axis="z" radius="0.04" length="0.05"/>
    </link>
    <!-- Round a full circle, the last beam must not repeat the first. -->
    <xacro:property name="sweep" value="${radians(field_of_view) * (1 - 1 / beams if field_of_view == 360 else 1)}"/>
    <xacro:property name="tilt" value="${radians(15) if rings > 1 else 0}"/>
    <gazebo reference="lidar_link">
      <sensor name="lidar" type="gpu_lidar">
        <topic>lidar</topic>
        <gz_frame_id>lidar_link</gz_frame_id>
        <always_on>true</always_on>
        <update_rate>${rate}</update_rate>
        <ray>
          <scan>
            <horizontal>
              <samples>${beams}</samples>
              <resolution>1</resolution>
              <min_angle>${-sweep / 2}</min_angle>
              <max_angle>${sweep / 2}</max_angle>
            </horizontal>
            <vertical>
              <samples>${rings}</samples>
              <resolution>1</resolution>
              <min_angle>${-tilt}</min_angle>
              <max_angle>${tilt}</max_angle>
            </vertical>
          </scan>
          <range><min>${range_min}</min><max>${range_max}</max><resolution>0.001</resolution></range>
          <noise><type>gaussian</type><mean>0</mean><stddev>0.01</stddev></noise>
        </ray>
      </sensor>
    </gazebo>
  </xacro:macro>

  <xacro:macro name="noisy_axes" params="noise bias">
    <x><noise type="gaussian"><stddev>${noise}</stddev><bias_stddev>${bias}</bias_stddev></noise></x>
    <y><noise type="gaussian"><stddev>${noise}</stddev><bias_stddev>${bias}</bias_stddev></noise></y>
    <z><noise type="gaussian"><stddev>${noise}</stddev><bias_stddev>${bias}</bias_stddev></noise></z>
  </xacro:macro>

  <xacro:macro name="imu" params="z">
    <xacro:fixed_joint name="imu" xyz="0 0 ${z}"/>
    <link name="imu_link"><xacro:box_inertial mass="0.05" x="0.04" y="0.04" z="0.02"/></link>
    <gazebo reference="imu_link">
      <sensor name="imu" type="imu">
        <topic>imu</topic>
        <gz_frame_id>imu_link</gz_frame_id>
        <always_on>true</always_on>
        <update_rate>200</update_rate>
        <imu>
          <angular_velocity><xacro:noisy_axes noise="0.003" bias="0.005"/></angular_velocity>
          <linear_acceleration><xacro:noisy_axes noise="0.03" bias="0.05"/></linear_acceleration>
        </imu>
      </sensor>
    </gazebo>
  </xacro:macro>
</robot>
