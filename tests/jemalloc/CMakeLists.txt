# The tests use jemalloc's own header, as programs do. A cross build has neither it nor the library.
if(NOT TARGET weir_jemalloc OR CMAKE_CROSSCOMPILING)
  return()
endif()

pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc)

# These state jemalloc's contract, and jemalloc itself shows that they state it rightly.
foreach(part allocx mallctl)
  weir_add_test(jemalloc_${part} weir_jemalloc ${part}_test.c)
  weir_add_test(jemalloc_${part}_reference "PkgConfig::JEMALLOC;Threads::Threads" ${part}_test.c)
  add_test(NAME jemalloc_${part}_checked COMMAND jemalloc_${part})
  set_tests_properties(jemalloc_${part}_checked PROPERTIES
                       ENVIRONMENT LD_PRELOAD=$<TARGET_FILE:weir_checked>)
endforeach()

# These expect freed memory to be free at once, which the checked build prevents.
if(NOT WEIR_CHECKED)
  weir_add_test(jemalloc_arenas weir_jemalloc arenas_test.c)
  weir_add_test(jemalloc_controls weir_jemalloc controls_test.c)
  weir_add_python_test(jemalloc_programs test_programs.py)
endif()

# test_programs.py builds this one itself, in many ways. Here the compilers and the linter see it.
add_library(jemalloc_subject OBJECT subject.c)
