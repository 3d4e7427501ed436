cmake_minimum_required(VERSION 3.16)
project(example CXX)

find_package(cogtables REQUIRED)
foreach(program example kalman)
  add_executable(${program} ${program}.cpp)
  target_compile_features(${program} PRIVATE cxx_std_17)
  target_link_libraries(${program} PRIVATE cogtables::cogtables)
endforeach()
