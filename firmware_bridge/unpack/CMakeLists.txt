add_library(ridewatch_unpack STATIC unpack.c)
target_include_directories(ridewatch_unpack PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
set_target_properties(ridewatch_unpack PROPERTIES
  C_STANDARD 11 C_EXTENSIONS OFF C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
target_compile_options(ridewatch_unpack PRIVATE ${warnings})

ridewatch_add_cffi_module(_unpack "${CMAKE_CURRENT_SOURCE_DIR}/unpack_cffi.py" firmware_bridge ridewatch_unpack)
