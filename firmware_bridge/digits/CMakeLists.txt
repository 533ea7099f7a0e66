add_library(ridewatch_digits STATIC read.c write.c)
target_include_directories(ridewatch_digits PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
set_target_properties(ridewatch_digits PROPERTIES
  C_STANDARD 11 C_EXTENSIONS OFF C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
target_compile_options(ridewatch_digits PRIVATE ${warnings})
target_link_libraries(ridewatch_digits PUBLIC m)

ridewatch_add_cffi_module(_digits "${CMAKE_CURRENT_SOURCE_DIR}/digits_cffi.py" firmware_bridge ridewatch_digits)
