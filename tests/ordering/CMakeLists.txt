# See stage.h. The cases matter most under ThreadSanitizer, and scripts/weaken shows which orderings
# they guard. They expect blocks to be reused at once, which the checked build prevents.
if(WEIR_CHECKED)
  return()
endif()

# The quarantine is compiled in beside the ordinary heap, for one case to call.
set(src ${PROJECT_SOURCE_DIR}/src)
set(quarantine ${src}/check/checked.c ${src}/check/checked_block.c)
set_source_files_properties(${quarantine} PROPERTIES COMPILE_DEFINITIONS WEIR_CHECKED=1)

weir_add_test(ordering weir_seam_objects main.c stage.c ${quarantine} cache_test.c guard_test.c home_test.c
              interface_test.c named_signal_test.c named_test.c observe_test.c page_test.c
              platform_test.c reuse_test.c span_test.c)
target_sources(ordering PRIVATE jemalloc_test.c ${src}/jemalloc/arenas.c)
if(TARGET weir_rcu)
  file(GLOB rcu_sources CONFIGURE_DEPENDS ${src}/rcu/*.c)
  target_sources(ordering PRIVATE rcu_test.c ${rcu_sources})
  target_include_directories(ordering SYSTEM PRIVATE ${WEIR_URCU_INCLUDE_DIR})
endif()

if(NOT WEIR_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  weir_add_python_test(weaken_script weaken_test.py)
endif()
