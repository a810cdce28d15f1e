# EMULATED tells the tests whether they run under qemu-user, and there they get a mincore() that
# works with any page size. It is built everywhere, so that the compilers and the linter see it.
add_library(emulated_mincore OBJECT tests/arm64/mincore.c)
if(CMAKE_CROSSCOMPILING_EMULATOR)
  add_compile_definitions(EMULATED=1)
  link_libraries(emulated_mincore)
else()
  add_compile_definitions(EMULATED=0)
endif()
