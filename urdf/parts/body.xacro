<?xml version="1.0"?>
<!-- Chassis, wheels, casters and tracks. base_link is on the ground, midway between the wheels. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- A hull between the wheels, under a deck as large as the footprint. -->
  <xacro:macro name="chassis" params="length width hull_width belly deck mass mass_x">
    <link name="base_link"/>
    <xacro:fixed_joint name="chassis" xyz="0 0 ${(belly + deck) / 2}"/>
    <link name="chassis_link">
      <xacro:solid material="metal"><box size="${length - 0.04} ${hull_width} ${deck - belly}"/></xacro:solid>
      <xacro:solid xyz="0 0 ${(deck - belly) / 2}" material="paint"><box size="${length} ${width} 0.02"/></xacro:solid>
      <xacro:box_inertial mass="${mass}" xyz="${mass_x} 0 0" x="${length - 0.04}" y="${hull_width}" z="${deck - belly}"/>
    </link>
  </xacro:macro>

  <!-- A driven axle. It turns positively when the robot drives forwards. -->
  <xacro:macro name="axle" params="name x y radius torque">
    <joint name="${name}_joint" type="continuous">
      <parent link="base_link"/>
      <child link="${name}_link"/>
      <origin xyz="${x} ${y} ${radius}"/>
      <axis xyz="0 1 0"/>
      <limit effort="${torque}" velocity="50"/>
    </joint>
  </xacro:macro>

  <!-- A surface that gives a little: a rigid one chatters, and the accelerometer with it. -->
  <xacro:macro name="tyre" params="link friction">
    <gazebo reference="${link}">
      <mu1>${friction}</mu1>
      <mu2>${friction}</mu2>
      <kp>50000</kp>
      <kd>300</kd>
    </gazebo>
  </xacro:macro>

  <xacro:macro name="wheel" params="name x y radius width mass torque">
    <xacro:axle name="${name}" x="${x}" y="${y}" radius="${radius}" torque="${torque}"/>
    <link name="${name}_link">
      <xacro:solid rpy="${pi / 2} 0 0" material="rubber"><cylinder radius="${radius}" length="${width}"/></xacro:solid>
      <xacro:cylinder_inertial mass="${mass}" axis="y" radius="${radius}" length="${width}"/>
    </link>
    <xacro:tyre link="${name}_link" friction="0.8"/>
  </xacro:macro>

  <xacro:macro name="four_wheels" params="wheelbase track radius width mass torque">
    <xacro:macro name="corner" params="name ahead left">
      <xacro:wheel name="${name}_wheel" x="${ahead * wheelbase / 2}" y="${left * track / 2}" radius="${radius}"
                   width="${width}" mass="${mass}" torque="${torque}"/>
    </xacro:macro>
    <xacro:corner name="front_left" ahead="1" left="1"/>
    <xacro:corner name="front_right" ahead="1" left="-1"/>
    <xacro:corner name="rear_left" ahead="-1" left="1"/>
    <xacro:corner name="rear_right" ahead="-1" left="-1"/>
  </xacro:macro>

  <!-- A ball that slides freely, `gap` above the ground. -->
  <xacro:macro name="caster" params="name x gap:=0 radius:=0.025 mass:=0.2">
    <xacro:fixed_joint name="${name}" xyz="${x} 0 ${radius + gap}"/>
    <link name="${name}_link">
      <xacro:property name="moment" value="${0.4 * mass * radius**2}"/>
      <xacro:solid material="rubber"><sphere radius="${radius}"/></xacro:solid>
      <xacro:inertial mass="${mass}" ixx="${moment}" iyy="${moment}" izz="${moment}"/>
    </link>
    <xacro:tyre link="${name}_link" friction="0"/>
  </xacro:macro>

  <!-- A track as one rigid belt, whose surface a simulator moves. `span` is from axle to axle.
       The sprocket touches nothing: it is there for the encoder. -->
  <xacro:macro name="belt" params="side y span radius width mass torque">
    <xacro:fixed_joint name="${side}_track" xyz="0 ${y} ${radius}"/>
    <link name="${side}_track_link">
      <xacro:solid material="rubber"><box size="${span} ${width} ${2 * radius}"/></xacro:solid>
      <xacro:solid xyz="${span / 2} 0 0" rpy="${pi / 2} 0 0" material="rubber">
        <cylinder radius="${radius}" length="${width}"/>
      </xacro:solid>
      <xacro:solid xyz="${-span / 2} 0 0" rpy="${pi / 2} 0 0" material="rubber">
        <cylinder radius="${radius}" length="${width}"/>
      </xacro:solid>
      <xacro:box_inertial mass="${0.8 * mass}" x="${span + 2 * radius}" y="${width}" z="${2 * radius}"/>
    </link>
    <gazebo reference="${side}_track_joint"><preserveFixedJoint>true</preserveFixedJoint></gazebo>
    <!-- The friction of Gazebo's own tracked example. -->
    <gazebo reference="${side}_track_link"><mu1>0.7</mu1><mu2>150</mu2><fdir1>0 1 0</fdir1></gazebo>

    <xacro:axle name="${side}_sprocket" x="${-span / 2}" y="${y}" radius="${radius}" torque="${torque}"/>
    <link name="${side}_sprocket_link">
      <xacro:cylinder_inertial mass="${0.2 * mass}" axis="y" radius="${radius}" length="${width}"/>
    </link>
  </xacro:macro>

  <!-- The same track as a row of four driven wheels, for simulators that have no belts. -->
  <xacro:macro name="rollers" params="side y span radius width mass torque">
    <xacro:macro name="roller" params="name place">
      <xacro:wheel name="${side}_${name}" x="${span * (place / 3 - 0.5)}" y="${y}" radius="${radius}" width="${width}"
                   mass="${mass / 4}" torque="${torque / 4}"/>
    </xacro:macro>
    <xacro:roller name="sprocket" place="0"/>
    <xacro:roller name="rear_roller" place="1"/>
    <xacro:roller name="front_roller" place="2"/>
    <xacro:roller name="idler" place="3"/>
  </xacro:macro>
</robot>
