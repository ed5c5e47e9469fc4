<?xml version="1.0"?>
<!-- Shapes, and the inertias of uniform solids. Metres and kilograms. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="paint"><color rgba="0.0 0.45 0.7 1"/></material>
  <material name="metal"><color rgba="0.7 0.72 0.75 1"/></material>
  <material name="rubber"><color rgba="0.15 0.15 0.15 1"/></material>

  <!-- Something that is both seen and solid. -->
  <xacro:macro name="solid" params="xyz:='0 0 0' rpy:='0 0 0' material *shape">
    <visual>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="shape"/></geometry>
      <material name="${material}"/>
    </visual>
    <collision>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="shape"/></geometry>
    </collision>
  </xacro:macro>

  <xacro:macro name="inertial" params="mass xyz:='0 0 0' ixx iyy izz">
    <inertial>
      <origin xyz="${xyz}"/>
      <mass value="${mass}"/>
      <inertia ixx="${ixx}" iyy="${iyy}" izz="${izz}" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </xacro:macro>

  <xacro:macro name="box_inertial" params="mass xyz:='0 0 0' x y z">
    <xacro:inertial mass="${mass}" xyz="${xyz}" ixx="${mass * (y**2 + z**2) / 12}"
                    iyy="${mass * (x**2 + z**2) / 12}" izz="${mass * (x**2 + y**2) / 12}"/>
  </xacro:macro>

  <!-- `axis` is y or z. -->
  <xacro:macro name="cylinder_inertial" params="mass xyz:='0 0 0' axis radius length">
    <xacro:property name="along" value="${mass * radius**2 / 2}"/>
    <xacro:property name="across" value="${mass * (3 * radius**2 + length**2) / 12}"/>
    <xacro:inertial mass="${mass}" xyz="${xyz}" ixx="${across}" iyy="${along if axis == 'y' else across}"
                    izz="${along if axis == 'z' else across}"/>
  </xacro:macro>

  <xacro:macro name="fixed_joint" params="name xyz">
    <joint name="${name}_joint" type="fixed">
      <parent link="base_link"/>
      <child link="${name}_link"/>
      <origin xyz="${xyz}"/>
    </joint>
  </xacro:macro>
</robot>
