#include <gnuradio/dopplerbeam/simd.h>

#include <stdexcept>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/dispatch.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE {

int64_t Target() { return HWY_TARGET; }

}  // namespace gr::dopplerbeam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam {

HWY_EXPORT(Target);

namespace {

// Highway's own list leaves out a lone target whose optional instructions the processor lacks.
std::vector<int64_t> available() {
    std::vector<int64_t> targets;
    for (int64_t left = HWY_SUPPORTED_TARGETS & HWY_TARGETS; left; left &= left - 1) {
        targets.push_back(left & -left);
    }
    return targets;
}

// Read once, before use_instruction_set() can narrow what Highway reports.
const std::vector<int64_t> kAvailable = available();

}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (int64_t target : kAvailable) names.emplace_back(hwy::TargetName(target));
    return names;
}

std::string instruction_set() { return hwy::TargetName(HWY_DYNAMIC_DISPATCH(Target)()); }

void use_instruction_set(const std::string& name) {
    if (name.empty()) return hwy::SetSupportedTargetsForTest(0);
    for (int64_t target : kAvailable) {
        if (name == hwy::TargetName(target)) return hwy::SetSupportedTargetsForTest(target);
    }
    throw std::invalid_argument("instruction set " + name + " is not available here");
}

}  // namespace gr::dopplerbeam
#endif
