// The kernel that works on beams.
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/beams.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "tracking/beam_channel-inl.h"
#include "tracking/passes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

void TrackBeams(const BeamPlan& plan, const Format& format, const Batch& batch,
                const Results& results, std::atomic<size_t>& next, std::vector<float>& store) {
    FrameTracker<BeamChannel> tracker(plan, format, batch, store);
    for (size_t frame; (frame = next++) < batch.frames;) tracker.run(frame, results);
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::tracking {

HWY_EXPORT(TrackBeams);

void BeamPlan::track(const Format& format, const Batch& batch, const Results& results,
                     std::atomic<size_t>& next, std::vector<float>& store) const {
    HWY_DYNAMIC_DISPATCH(TrackBeams)(*this, format, batch, results, next, store);
}

}  // namespace gr::dopplerbeam::tracking
#endif
