cmake_minimum_required(VERSION 3.21)
project(weir VERSION 0.2.0 LANGUAGES C
        DESCRIPTION "A lock-free multithreaded memory allocator for Linux servers")

option(WEIR_CHECKED "Make every library the checked build, which names heap errors" OFF)
option(WEIR_WERROR "Treat compiler warnings as errors" OFF)
set(WEIR_SANITIZE "" CACHE STRING "Instrument weir itself: a value for -fsanitize=")

include(cmake/Developer.cmake)
include(cmake/Flags.cmake)

if(PROJECT_IS_TOP_LEVEL)
  include(GNUInstallDirs)
  add_subdirectory(src)
  if(TARGET weir)
    include(cmake/Install.cmake)
  endif()
else()
  # A parent project builds only the libraries that it links and the tools that it asks for.
  add_subdirectory(src EXCLUDE_FROM_ALL)
endif()

if(WEIR_DEVELOPER)
  enable_language(CXX)
  enable_testing()
  include(cmake/Emulator.cmake)
  foreach(directory tests stress bench examples)
    add_subdirectory(${directory})
  endforeach()
endif()
