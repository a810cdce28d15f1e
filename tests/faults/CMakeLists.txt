# A sanitizer or an emulator maps memory of its own in the test's address space.
if(WEIR_SANITIZE OR CMAKE_CROSSCOMPILING)
  set(ours 0)
else()
  set(ours 1)
endif()
weir_add_test(faults_syscalls "weir_seam_objects;heap_check" syscalls_test.c child.c workload.c)
weir_add_test(faults_syscalls_tiny "weir_tiny_objects;heap_check_tiny"
              syscalls_test.c child.c workload.c)
foreach(name faults_syscalls faults_syscalls_tiny)
  target_compile_definitions(${name} PRIVATE ADDRESS_SPACE_IS_OURS=${ours})
  # Poisoning each block of each run takes most of a minute.
  if(WEIR_CHECKED)
    set_tests_properties(${name} PROPERTIES LABELS full)
  endif()
endforeach()

if(NOT TARGET weir)
  return()
endif()

weir_add_test(faults_environment weir environment_test.c child.c workload.c)

foreach(library weir weir_static)
  foreach(keys 1 40)
    string(REPLACE weir faults_lifecycle name ${library}_${keys}_keys)
    weir_add_test(${name} ${library} lifecycle_test.c child.c workload.c)
    target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
    target_compile_definitions(${name} PRIVATE EARLY_KEYS=${keys})
  endforeach()
endforeach()

weir_add_test(faults_dlopen "Threads::Threads;${CMAKE_DL_LIBS}" dlopen_test.c child.c)
target_compile_definitions(faults_dlopen PRIVATE CORE_LIBRARY="$<TARGET_FILE:weir_core>"
                           WHOLE_LIBRARY="$<TARGET_FILE:weir>")
add_dependencies(faults_dlopen weir weir_core)

# The checked build has no fast paths to inline.
if(NOT WEIR_CHECKED)
  weir_add_objects(weir_lto_objects $<TARGET_PROPERTY:weir_core_objects,SOURCES>
                   $<TARGET_PROPERTY:weir_replace_objects,SOURCES>)
  target_compile_options(weir_lto_objects PUBLIC -flto)
  target_link_options(weir_lto_objects INTERFACE $<IF:$<C_COMPILER_ID:Clang>,-flto,-flto=auto>
                      $<$<C_COMPILER_ID:Clang>:-fuse-ld=lld>)
  weir_add_test(faults_fibers weir_lto_objects fibers_test.c child.c)
  # The scavenger may take a cache at any moment.
  set_tests_properties(faults_fibers PROPERTIES ENVIRONMENT WEIR_PURGE_DELAY=never)
endif()
