# WEIR_DEVELOPER adds the tests, the stress program, the benchmarks and the examples. Unless it is
# set, a checkout has them when their libraries are installed, and a parent project never does.
# The choice is not cached, so that it follows what is installed later.
if(DEFINED WEIR_DEVELOPER)
  return()
endif()

set(WEIR_DEVELOPER ${PROJECT_IS_TOP_LEVEL})
if(PROJECT_IS_TOP_LEVEL)
  foreach(header cmocka.h benchmark/benchmark.h urcu/urcu-memb.h)
    unset(folder)
    find_path(folder ${header} NO_CACHE)
    if(NOT folder)
      message(STATUS "No ${header}: building only the libraries. scripts/test installs the rest.")
      set(WEIR_DEVELOPER OFF)
      break()
    endif()
  endforeach()
endif()
