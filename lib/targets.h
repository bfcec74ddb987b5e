// The instruction sets that kernels are compiled for. Include before any Highway header.
#pragma once

#include <hwy/detect_compiler_arch.h>

// AVX-512, AVX2, NEON and the portable path. The rest would multiply the build time for little
// gain, and sizeless vectors (SVE, RVV) cannot be kept in the arrays that the kernels use.
#if HWY_ARCH_X86
#define HWY_DISABLED_TARGETS (~(HWY_AVX3 | HWY_AVX2 | HWY_EMU128 | HWY_SCALAR))
#else
#define HWY_DISABLED_TARGETS (~(HWY_NEON | HWY_EMU128 | HWY_SCALAR))
#endif
