# Builds for arm64 with Debian's cross compiler, and runs the results under qemu-user.
# scripts/cross-arm64 uses it, and unpacks the tests' arm64 libraries into build/arm64/root.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -L /usr/aarch64-linux-gnu)

set(arm64_root ${CMAKE_BINARY_DIR}/root)
if(NOT IS_DIRECTORY ${arm64_root})
  return()
endif()
set(arm64_libraries ${arm64_root}/usr/lib/aarch64-linux-gnu)
list(APPEND CMAKE_PREFIX_PATH ${arm64_root}/usr)
set(ENV{PKG_CONFIG_LIBDIR} ${arm64_libraries}/pkgconfig)
set(ENV{PKG_CONFIG_SYSROOT_DIR} ${arm64_root})
set(CMAKE_C_FLAGS_INIT "-idirafter ${arm64_root}/usr/include/aarch64-linux-gnu")
set(CMAKE_CXX_FLAGS_INIT ${CMAKE_C_FLAGS_INIT})
# An RPATH, unlike a RUNPATH, also serves what those libraries need.
set(CMAKE_EXE_LINKER_FLAGS_INIT "-Wl,--disable-new-dtags,-rpath,${arm64_libraries}")
