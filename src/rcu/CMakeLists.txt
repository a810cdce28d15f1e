find_path(WEIR_URCU_INCLUDE_DIR urcu/flavor.h)
if(NOT WEIR_URCU_INCLUDE_DIR)
  if(WEIR_DEVELOPER AND NOT CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "weir's tests need liburcu (Debian and Ubuntu: liburcu-dev)")
  endif()
  message(STATUS "Not building libweir-rcu: no liburcu headers (Debian and Ubuntu: liburcu-dev)")
  return()
endif()

set(rcu_sources batch.c queue.c rcu.c reclaimer.c registry.c)

# libweir-rcu links neither an allocator nor a flavour. The service chooses libweir or libweir-core,
# and naming either here could bring a second heap into the process.
weir_add_objects(weir_rcu_objects ${rcu_sources})
target_include_directories(weir_rcu_objects SYSTEM PRIVATE ${WEIR_URCU_INCLUDE_DIR})
weir_add_library(weir_rcu SHARED weir-rcu $<TARGET_OBJECTS:weir_rcu_objects>)
weir_add_library(weir_rcu_static STATIC weir-rcu $<TARGET_OBJECTS:weir_rcu_objects>)

if(WEIR_DEVELOPER)
  # Goes with weir_tiny_objects.
  weir_add_objects(weir_rcu_tiny_objects ${rcu_sources})
  target_include_directories(weir_rcu_tiny_objects SYSTEM PRIVATE ${WEIR_URCU_INCLUDE_DIR})
  target_compile_definitions(weir_rcu_tiny_objects PUBLIC WEIR_SEAM=1 WEIR_TINY=1)

  if(NOT CMAKE_CROSSCOMPILING)
    find_package(PkgConfig REQUIRED)
    foreach(part memb qsbr bp cds)
      pkg_check_modules(URCU_${part} REQUIRED IMPORTED_TARGET GLOBAL liburcu-${part})
    endforeach()
  endif()
endif()
