# Builds the core for 64-bit ARM Linux, and lets CTest run its tests under QEMU.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)
set(CMAKE_EXE_LINKER_FLAGS_INIT -static)
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64)
if(RIDEWATCH_FLOAT32)
  # GCC 12's loop vectoriser crashes on test_sideslip.c. The NEON kernels are written out, and do not need it.
  set(CMAKE_C_FLAGS_INIT -fno-tree-vectorize)
endif()
