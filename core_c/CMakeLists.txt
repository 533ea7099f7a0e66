cmake_minimum_required(VERSION 3.20)
project(ridewatch_core LANGUAGES C)

if(SKBUILD)
  include(cmake/wheel.cmake)
endif()
