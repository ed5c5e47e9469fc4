"""Plants whose physics we did not write, MuJoCo and Gazebo Classic, standing in for `simulator`."""
