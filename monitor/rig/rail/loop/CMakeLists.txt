# The rail plant's time loop. It shares nothing with the filters that it tests.
add_library(ridewatch_plant STATIC contact.c frames.c plant.c)
target_include_directories(ridewatch_plant PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
set_target_properties(ridewatch_plant PROPERTIES
  C_STANDARD 11 C_EXTENSIONS OFF C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
target_compile_options(ridewatch_plant PRIVATE -Wall -Wextra -Wpedantic -fno-math-errno)
target_link_libraries(ridewatch_plant PUBLIC m)
if(RIDEWATCH_WERROR)
  target_compile_options(ridewatch_plant PRIVATE -Werror)
endif()
if(RIDEWATCH_SANITIZE)
  target_compile_options(ridewatch_plant PRIVATE -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(ridewatch_plant PUBLIC -fsanitize=address,undefined)
endif()

ridewatch_add_cffi_module(_plant "${CMAKE_CURRENT_SOURCE_DIR}/plant_cffi.py" monitor/rig ridewatch_plant)
