find_path(WEIR_CK_INCLUDE_DIR ck_pr.h)
if(NOT WEIR_CK_INCLUDE_DIR)
  message(FATAL_ERROR "weir needs Concurrency Kit's headers (Debian and Ubuntu: libck-dev)")
endif()

# The layers, lowest first. api/replace holds the libc and C++ names, which libweir-core leaves out.
file(GLOB core_sources CONFIGURE_DEPENDS
     platform/*.c config/*.c page/*.c span/*.c remote/*.c cache/*.c heap/*.c upkeep/*.c
     stats/*.c unwind/*.c profile/*.c check/*.c mode/*.c oom/*.c api/*.c)
file(GLOB replace_sources CONFIGURE_DEPENDS api/replace/*.c)

# LSE atomics where the CPU has them. It is the default only from gcc 10 on.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL aarch64)
  include(CheckCCompilerFlag)
  check_c_compiler_flag(-moutline-atomics WEIR_HAS_OUTLINE_ATOMICS)
  add_compile_options($<$<BOOL:${WEIR_HAS_OUTLINE_ATOMICS}>:-moutline-atomics>)
endif()

# One compilation of allocator sources.
function(weir_add_objects name)
  add_library(${name} OBJECT ${ARGN})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
  target_include_directories(${name} SYSTEM PUBLIC ${WEIR_CK_INCLUDE_DIR})
  # -fno-builtin-*: the compiler must not turn weir's own code into calls of what it defines.
  # -fno-plt: in a static link, a lazily bound call would enter the dynamic linker from malloc.
  target_compile_options(${name} PRIVATE -fno-plt -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-free
                         -fasynchronous-unwind-tables -fno-semantic-interposition)
  target_link_libraries(${name} PUBLIC Threads::Threads ${CMAKE_DL_LIBS})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
endfunction()

function(weir_add_library name type file)
  add_library(${name} ${type} ${ARGN})
  target_include_directories(${name} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  target_link_libraries(${name} PUBLIC Threads::Threads ${CMAKE_DL_LIBS})
  set_target_properties(${name} PROPERTIES OUTPUT_NAME ${file} LINKER_LANGUAGE C
                        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
                        ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  if(type STREQUAL SHARED)
    # nodelete: blocks, thread-exit destructors and the scavenger outlive a dlclose.
    # now: a lazily bound call would enter the dynamic linker from inside malloc.
    target_link_options(${name} PRIVATE LINKER:-z,nodelete LINKER:-z,now)
    set(script ${PROJECT_SOURCE_DIR}/src/weir.map)
    if(file MATCHES "^weir-(rcu|jemalloc)$")
      set(script ${PROJECT_SOURCE_DIR}/src/${file}.map)
    elseif(NOT WEIR_SANITIZE)
      target_sources(${name} PRIVATE $<TARGET_OBJECTS:weir_shared_objects>)
    endif()
    target_link_options(${name} PRIVATE "LINKER:--version-script=${script}")
    set_target_properties(${name} PROPERTIES LINK_DEPENDS ${script} VERSION ${PROJECT_VERSION}
                          SOVERSION ${PROJECT_VERSION_MAJOR})
  else()
    # The profiler unwinds through this index, which gcc leaves out of a -static program.
    target_link_options(${name} INTERFACE LINKER:--eh-frame-hdr)
  endif()
endfunction()

# Offers a library as weir::NAME, to a parent project and in the installed package alike.
function(weir_publish target name)
  add_library(weir::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
endfunction()

# Makes a program need the shared library even under --as-needed.
function(weir_keep_when_linked target)
  set(library "\"$<TARGET_FILE:$<TARGET_NAME:${target}>>\"")
  target_link_options(${target} INTERFACE
                      "SHELL:-Wl,--push-state,--no-as-needed ${library} -Wl,--pop-state")
endfunction()

weir_add_objects(weir_shared_objects platform/shared/bytes.c)
target_compile_options(weir_shared_objects PRIVATE -fno-builtin -fno-lto)

weir_add_objects(weir_core_objects ${core_sources})
weir_add_library(weir_core SHARED weir-core $<TARGET_OBJECTS:weir_core_objects>)
weir_publish(weir_core core)
weir_add_library(weir_core_static STATIC weir-core $<TARGET_OBJECTS:weir_core_objects>)
weir_publish(weir_core_static core_static)

# A sanitizer brings its own malloc, so an instrumented weir has only the weir_* names.
if(NOT WEIR_SANITIZE)
  weir_add_objects(weir_replace_objects ${replace_sources})
  set(objects $<TARGET_OBJECTS:weir_core_objects> $<TARGET_OBJECTS:weir_replace_objects>)
  weir_add_library(weir SHARED weir ${objects})
  weir_add_library(weir_static STATIC weir ${objects})
  weir_publish(weir weir)
  weir_publish(weir_static static)

  # A program may reach malloc only through other libraries. Left alone, the linker would then drop
  # libweir.so as unneeded, and take nothing from libweir.a. mallinfo is in a member of its own:
  # a later library that took it from libc.a would bring in a second malloc.
  weir_keep_when_linked(weir)
  target_link_options(weir_static INTERFACE LINKER:--undefined=malloc,--undefined=mallinfo)

  # What `weir-run --checked` preloads.
  if(NOT WEIR_CHECKED)
    weir_add_objects(weir_checked_objects ${core_sources} ${replace_sources})
    target_compile_definitions(weir_checked_objects PRIVATE WEIR_CHECKED=1)
    set(objects $<TARGET_OBJECTS:weir_checked_objects>)
  endif()
  weir_add_library(weir_checked SHARED weir-checked ${objects})
  weir_publish(weir_checked checked)
  weir_keep_when_linked(weir_checked)

  add_subdirectory(jemalloc)
  add_subdirectory(run)
  add_subdirectory(ctl)
  if(NOT PROJECT_IS_TOP_LEVEL)
    # Nothing else in a parent project need build what weir-run preloads.
    add_dependencies(weir_run weir weir_checked weir_jemalloc)
  endif()
endif()

if(WEIR_DEVELOPER)
  # For tests: the seam, the assertions, and settings so small that rare paths are common.
  weir_add_objects(weir_seam_objects ${core_sources})
  target_compile_definitions(weir_seam_objects PUBLIC WEIR_SEAM=1)
  weir_add_objects(weir_tiny_objects ${core_sources})
  target_compile_definitions(weir_tiny_objects PUBLIC WEIR_SEAM=1 WEIR_TINY=1)
endif()

add_subdirectory(rcu)
if(TARGET weir_rcu)
  weir_publish(weir_rcu rcu)
  weir_publish(weir_rcu_static rcu_static)
endif()
