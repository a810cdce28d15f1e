# EMULATED tells the tests whether they run under qemu-user, and there they get a mincore() and a
# fork() that work with any page size. Those are built everywhere, so that the compilers and the
# linter see them.
add_library(emulated_calls OBJECT tests/arm64/mincore.c tests/arm64/fork.c)
if(CMAKE_CROSSCOMPILING_EMULATOR)
  add_compile_definitions(EMULATED=1)
  link_libraries(emulated_calls)
else()
  add_compile_definitions(EMULATED=0)
endif()
