#include <gnuradio/dopplerbeam/files.h>
#include <signal.h>
#include <sys/mman.h>

#include <atomic>
#include <cerrno>
#include <mutex>
#include <stdexcept>

namespace gr::dopplerbeam::files {
namespace {

// A signal's handler may take no lock, so the table is fixed. A slot is free while `begin` is null.
struct Slot {
    std::atomic<char*> begin{nullptr};
    std::atomic<size_t> bytes{0};
    std::atomic<bool> tripped{false};
};
constexpr size_t kSlots = 256;
Slot slots[kSlots];
std::mutex claiming;
struct sigaction earlier;

void on_bus_error(int number, siginfo_t* info, void*) {
    const int saved = errno;
    const char* address = static_cast<const char*>(info->si_addr);
    for (Slot& slot : slots) {
        char* begin = slot.begin;
        const size_t bytes = slot.bytes;
        if (!begin || address < begin || address >= begin + bytes) continue;
        slot.tripped = true;
        if (mmap(begin, bytes, PROT_READ, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
            MAP_FAILED)
            break;
        errno = saved;
        return;
    }
    sigaction(number, &earlier, nullptr);
    raise(number);
}

// Others, such as Python's faulthandler, may have taken the signal since the last time.
void take_signal() {
    static bool taken = false;
    struct sigaction ours = {};
    ours.sa_sigaction = on_bus_error;
    ours.sa_flags = SA_SIGINFO;
    sigaction(SIGBUS, &ours, taken ? nullptr : &earlier);
    taken = true;
}

}  // namespace

Guard::Guard(void* mapping, size_t bytes) {
    const std::lock_guard<std::mutex> lock(claiming);
    for (slot_ = 0; slots[slot_].begin;) {
        if (++slot_ == kSlots) throw std::runtime_error("too many files are mapped");
    }
    take_signal();
    slots[slot_].tripped = false;
    slots[slot_].bytes = bytes;
    slots[slot_].begin = static_cast<char*>(mapping);
}

Guard::~Guard() { slots[slot_].begin = nullptr; }

bool Guard::tripped() const { return slots[slot_].tripped; }

}  // namespace gr::dopplerbeam::files
