# Lets colcon build and install the Cargo workspace, with no plugin.
cmake_minimum_required(VERSION 3.16)
project(ddnav NONE)

find_package(ament_cmake_core REQUIRED)
# rustup's cargo goes first: a distribution's is often too old.
find_program(CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
if(NOT CARGO)
  message(FATAL_ERROR "cargo is missing: please install Rust, from https://rustup.rs")
endif()

# This file may be reached through the link in .colcon.
get_filename_component(root "${CMAKE_CURRENT_LIST_FILE}" REALPATH)
get_filename_component(root "${root}" DIRECTORY)
set(target "$ENV{CARGO_TARGET_DIR}")
if(NOT target)
  set(target "${CMAKE_BINARY_DIR}/cargo")
endif()

add_custom_target(cargo ALL
  COMMAND "${CARGO}" build --release --workspace --locked --target-dir "${target}"
  WORKING_DIRECTORY "${root}"
  USES_TERMINAL VERBATIM)

foreach(node controller global_planner icr_estimator mapper navigator odometry optimizer save_map simulator)
  install(PROGRAMS "${target}/release/${node}" DESTINATION lib/ddnav)
endforeach()
install(PROGRAMS "${target}/release/ddnav" DESTINATION bin)
install(DIRECTORY "${root}/config" "${root}/launch" "${root}/urdf" DESTINATION share/ddnav)

# So that package.xml itself is installed, and not the link to it.
set(CMAKE_CURRENT_SOURCE_DIR "${root}")
ament_package()
