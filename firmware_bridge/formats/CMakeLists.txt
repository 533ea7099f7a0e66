add_library(ridewatch_formats STATIC digits_read.c digits_write.c unpack.c)
target_include_directories(ridewatch_formats PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
set_target_properties(ridewatch_formats PROPERTIES
  C_STANDARD 11 C_EXTENSIONS OFF C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
target_compile_options(ridewatch_formats PRIVATE ${warnings} ${sanitizers})
target_link_options(ridewatch_formats PUBLIC ${sanitizers})
target_link_libraries(ridewatch_formats PUBLIC m)

ridewatch_add_cffi_module(_formats "${CMAKE_CURRENT_SOURCE_DIR}/formats_cffi.py" firmware_bridge ridewatch_formats)
