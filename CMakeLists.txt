# Builds the kernel. pip runs this through scikit-build-core; docs/architecture.md lists the options.
cmake_minimum_required(VERSION 3.18...3.31)
# With CXX named here, CMake would stop with a message of its own before ours.
project(cooltrack_retrieval LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR
    "cooltrack_retrieval needs a C++17 compiler, and none was found. Install one, and run pip again.\n"
    "  Debian or Ubuntu:  sudo apt install g++ python3-dev\n"
    "  macOS:             xcode-select --install\n"
    "  conda:             conda install -c conda-forge cxx-compiler\n"
    "  Windows:           the Build Tools for Visual Studio, with C++\n")
endif()
enable_language(CXX)

option(COOLTRACK_STRICT "Treat warnings as errors" OFF)
option(COOLTRACK_SANITIZE "Build only the portable kernel, with the address and undefined-behaviour sanitizers" OFF)

find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  message(FATAL_ERROR "cooltrack_retrieval needs Python's headers. On Debian or Ubuntu: sudo apt install python3-dev")
endif()
find_package(nanobind CONFIG REQUIRED)

# The package refuses a kernel whose digest is not that of the sources beside it.
set(kernel ${PROJECT_SOURCE_DIR}/cooltrack_retrieval/model/kernel)
file(GLOB sources CONFIGURE_DEPENDS ${kernel}/*.cpp ${kernel}/*.hpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
set(digests "")
foreach(source IN LISTS sources)
  file(SHA256 ${source} digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 digest ${digests})

function(add_kernel name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${kernel}/module.cpp)
  # Each build has a namespace of its own, so that both can be loaded.
  target_compile_definitions(${name} PRIVATE
    COOLTRACK_MODULE=${name} COOLTRACK_SOURCE_DIGEST="${digest}" cooltrack=cooltrack${name})
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -fno-math-errno -fno-trapping-math -ffp-contract=fast -Wno-psabi)
  endif()
  if(COOLTRACK_STRICT)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wpedantic -Werror)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION .)
endfunction()

add_kernel(_cooltrack_kernel)
if(COOLTRACK_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_cooltrack_kernel PRIVATE ${sanitizers} -O1 -g1 -D_GLIBCXX_ASSERTIONS)
  target_link_options(_cooltrack_kernel PRIVATE ${sanitizers})
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT MSVC AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  # The nodes of a cluster differ, so the faster build is chosen at run time, and never with -march=native.
  add_kernel(_cooltrack_kernel_avx2)
  target_compile_options(_cooltrack_kernel_avx2 PRIVATE -mavx2 -mfma)
  target_compile_definitions(_cooltrack_kernel PRIVATE COOLTRACK_HAS_AVX2_MODULE)
endif()

# An editable install reads the prior library from the clone.
if(NOT SKBUILD_STATE STREQUAL "editable")
  install(DIRECTORY priors/ DESTINATION cooltrack_retrieval/prior_library)
endif()
