// How this library was built, and which build the processor can run.

#include "common.h"

extern "C" std::uint32_t source_checksum() { return SOURCE_CHECKSUM; }

extern "C" int has_openmp() {
#ifdef USES_OPENMP
  return 1;
#else
  return 0;
#endif
}

extern "C" int processor_has_avx2() {
#ifdef __x86_64__
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return 0;
#endif
}
