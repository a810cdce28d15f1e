# A user's project. The tests copy it out of the checkout, and say where weir comes from.
cmake_minimum_required(VERSION 3.21)
project(consumer C CXX)

if(REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(weir GIT_REPOSITORY ${REPOSITORY} GIT_TAG main)
  FetchContent_MakeAvailable(weir)
elseif(FOLDER)
  add_subdirectory(${FOLDER} weir)
else()
  find_package(weir 0.1 REQUIRED)
endif()

function(consumer name source)
  add_executable(${name} ${source})
  target_link_options(${name} PRIVATE LINKER:--as-needed)
  target_link_libraries(${name} PRIVATE ${ARGN})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY programs)
endfunction()

consumer(silent silent.c weir::weir)
consumer(silent_cpp silent.cpp weir::weir)
consumer(silent_archive silent.c weir::static)
consumer(silent_static_cpp silent.cpp weir::static -static)
consumer(mixed_static mixed.c weir::static -static)
consumer(beside beside.c weir::core)
consumer(beside_archive beside.c weir::core_static)
consumer(flags flags.c weir::jemalloc)

# Left out of `all`, which shows that a parent project does not build what it does not link.
consumer(silent_checked silent.c weir::checked)
consumer(overflow overflow.c weir::checked)
set_target_properties(silent_checked overflow PROPERTIES EXCLUDE_FROM_ALL ON)

if(TARGET weir::rcu)
  consumer(retire retire.c weir::rcu weir::weir urcu-memb)
  consumer(retire_archive retire.c weir::rcu_static weir::static urcu-memb)
endif()
