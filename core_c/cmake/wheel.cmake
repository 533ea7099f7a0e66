# What a Python wheel needs beyond the standalone library.
cmake_minimum_required(VERSION 3.26)
find_package(Python REQUIRED COMPONENTS Interpreter Development.SABIModule)
set(REPOSITORY "${PROJECT_SOURCE_DIR}/..")

# Builds the abi3 module `name` into the package folder `destination` from a cffi `script`.
function(ridewatch_add_cffi_module name script destination library)
  set(generated "${CMAKE_CURRENT_BINARY_DIR}/${name}.c")
  add_custom_command(
    OUTPUT "${generated}"
    COMMAND Python::Interpreter -m cffi.gen_src exec-python "${script}" "${generated}"
    DEPENDS "${script}" ${library}
    VERBATIM)
  python_add_library(${name} MODULE USE_SABI 3.11 WITH_SOABI "${generated}")
  target_link_libraries(${name} PRIVATE ${library})
  install(TARGETS ${name} DESTINATION "${destination}")
endfunction()

# `import ridewatch` is the public face of the two internal packages.
install(FILES "${REPOSITORY}/monitor/public.py" DESTINATION ridewatch RENAME __init__.py)
install(FILES "${REPOSITORY}/monitor/py.typed" DESTINATION ridewatch)

# `ridewatch export` copies the core's sources from here.
install(DIRECTORY include/ src/ DESTINATION ridewatch/core)
install(FILES "${REPOSITORY}/LICENSE" DESTINATION ridewatch/core)

add_subdirectory("${REPOSITORY}/monitor/rig/rail/loop" rail_plant)
add_subdirectory("${REPOSITORY}/firmware_bridge/formats" formats)
