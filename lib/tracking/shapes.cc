// The kernel that works on shapes.
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/shapes.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "tracking/shaped_channel-inl.h"
#include "tracking/passes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

void TrackShapes(const ShapePlan& plan, const Format& format, const Batch& batch,
                 const Results& results, std::atomic<size_t>& next, std::vector<float>& store) {
    FrameTracker<ShapedChannel> tracker(plan, format, batch, store);
    for (size_t frame; (frame = next++) < batch.frames;) tracker.run(frame, results);
}

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::tracking {

HWY_EXPORT(TrackShapes);

void ShapePlan::track(const Format& format, const Batch& batch, const Results& results,
                      std::atomic<size_t>& next, std::vector<float>& store) const {
    HWY_DYNAMIC_DISPATCH(TrackShapes)(*this, format, batch, results, next, store);
}

}  // namespace gr::dopplerbeam::tracking
#endif
