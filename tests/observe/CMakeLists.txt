foreach(name image profile profile_file sampler unwind)
  weir_add_test(observe_${name} weir_seam_objects ${name}_test.c)
endforeach()
target_link_options(observe_image PRIVATE LINKER:--build-id=sha1)
target_compile_options(observe_unwind PRIVATE -fomit-frame-pointer)

# Tests of exact figures do not fit the checked build, which pads blocks and holds back freed ones.
if(NOT WEIR_CHECKED)
  weir_add_test(observe_stats weir_seam_objects stats_test.c)
endif()

add_test(NAME observe_profile_100_gib COMMAND observe_profile 100)
set_tests_properties(observe_profile_100_gib PROPERTIES LABELS full)

if(NOT TARGET weir OR CMAKE_CROSSCOMPILING)
  return()
endif()

if(NOT WEIR_CHECKED)
  weir_add_test(observe_mallinfo weir mallinfo_test.c)
  set_tests_properties(observe_mallinfo PROPERTIES ENVIRONMENT WEIR_PURGE_DELAY=never)
  weir_add_python_test(observe_reports test_reports.py)
endif()

# The programs that the Python tests observe.
add_compile_options(-fno-builtin -fomit-frame-pointer)
include_directories(${PROJECT_SOURCE_DIR}/include)
foreach(name subject linked static embedded)
  add_executable(observe_${name} subject.c)
endforeach()
add_executable(observe_tangle tangle.cpp)
add_library(observe_plugin MODULE plugin.c)
target_link_libraries(observe_subject PRIVATE Threads::Threads)
target_link_libraries(observe_tangle PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
target_link_libraries(observe_linked PRIVATE weir)
target_compile_definitions(observe_linked PRIVATE LINKED)
target_link_libraries(observe_static PRIVATE weir_static)
target_link_libraries(observe_embedded PRIVATE weir_static)
target_link_options(observe_static PRIVATE -static)

weir_add_python_test(observe_profiles test_profiles.py)
