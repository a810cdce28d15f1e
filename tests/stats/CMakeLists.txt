# Tests of exact figures do not fit the checked build, which pads blocks and holds back freed ones.
if(NOT WEIR_CHECKED)
  weir_add_test(stats_test weir_seam_objects stats_test.c)
  if(TARGET weir AND NOT CMAKE_CROSSCOMPILING)
    add_executable(report_heaps report_heaps.c)
    target_link_libraries(report_heaps PRIVATE weir)
    weir_add_python_test(stats_reports test_reports.py)
  endif()
endif()
