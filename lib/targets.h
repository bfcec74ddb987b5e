// The instruction sets that kernels are compiled for. Include before any Highway header.
#pragma once

#include <hwy/detect_compiler_arch.h>

// AVX-512, AVX2, NEON and the portable path. The rest would multiply the build time for little
// gain, and sizeless vectors (SVE, RVV) cannot be kept in the arrays that the kernels use.
#if HWY_ARCH_X86 && defined(DOPPLERBEAM_AT_MOST_8_LANES)
#define HWY_DISABLED_TARGETS (~(HWY_AVX2 | HWY_EMU128 | HWY_SCALAR))
#elif HWY_ARCH_X86
#define HWY_DISABLED_TARGETS (~(HWY_AVX3 | HWY_AVX2 | HWY_EMU128 | HWY_SCALAR))
#elif HWY_ARCH_ARM
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128)
#else
#define HWY_DISABLED_TARGETS (~(HWY_EMU128 | HWY_SCALAR))
#endif

// Every 64-bit Arm has NEON, so there is nothing to choose at run time. Highway's own choice would
// also ask for AES, which no kernel uses and a Raspberry Pi 4 lacks.
#if HWY_ARCH_ARM_A64
#define HWY_COMPILE_ONLY_STATIC
// Without this, Highway 1.0 still marks its functions "+crypto", and GCC cannot inline them into
// implicit constructors.
#define TOOLCHAIN_MISS_SYS_AUXV_H
#endif
