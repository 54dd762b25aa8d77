// A bladeRF 2.0 as SoapyBladeRF shows it. It follows bladeRF_Streaming.cpp and libbladeRF's sync.c.
#pragma once

#include <deque>

#include "device.hpp"

namespace air {

class BladeRf : public Device {
public:
    explicit BladeRf(size_t place)
        : Device(place, "bladeRF", "bladerf2", {{{"full", Range(-15, 60)}}, {"RX"}, Range(70e6, 6e9), Range(0.2e6, 56e6)},
                 {{{"dsa", Range(-89.75, 0)}}, {"TX"}, Range(47e6, 6e9), Range(0.2e6, 56e6), 66}) {}

    Names listClockSources() const override { return {"internal", "ref_in"}; }

    bool hasHardwareTime(const std::string &what) const override { return what.empty(); }
    long long getHardwareTime(const std::string &) const override { return nanoseconds(radio.now()); }
    void setHardwareTime(long long ns, const std::string &) override { radio.set_now(samples(ns)); }

    int activateStream(Stream *stream, int flags, long long ns, size_t count) override {
        if (!is_rx(stream)) return flags ? SOAPY_SDR_NOT_SUPPORTED : 0;
        expected.reset();
        return Device::activateStream(stream, flags, ns, count);
    }

    // A gap in the stamps makes one read return OVERFLOW.
    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &ns, long timeout_us) override {
        const Time time = radio.next(timeout_us);
        if (!time) return SOAPY_SDR_TIMEOUT;
        const int64_t due = std::exchange(expected, time).value_or(*time);
        flags = SOAPY_SDR_HAS_TIME, ns = nanoseconds(due);
        if (due != *time) return SOAPY_SDR_OVERFLOW;
        const size_t count = radio.read(static_cast<Sample *>(buffers[0]), wanted);
        *expected += count;
        return count;
    }

    // A time counts as past only if it is before the end of the last buffer: the radio's clock is never asked.
    int writeStream(Stream *, const void *const *buffers, size_t wanted, int &flags, long long ns, long timeout_us) override {
        const size_t length = transfers[SOAPY_SDR_TX];
        if (wanted > length) wanted = length, flags &= ~SOAPY_SDR_END_BURST;
        const bool has_time = flags & SOAPY_SDR_HAS_TIME;
        if (has_time && samples(ns) < position) return SOAPY_SDR_TIME_ERROR;
        if (!radio.can_write(timeout_us)) return SOAPY_SDR_TIMEOUT;
        if (!std::exchange(is_in_burst, true)) is_timed = has_time;
        if (has_time) skip_to(samples(ns));
        const auto *in = static_cast<const Sample *>(buffers[0]);
        const int64_t end = (is_timed ? position : radio.now()) + wanted;
        append(in, wanted, flags & SOAPY_SDR_END_BURST);
        if (flags & SOAPY_SDR_END_BURST) {
            is_in_burst = false;
            if (burst_ends.size() < MAX_REPORTS) burst_ends.push_back(end);
        }
        return wanted;
    }

    // Reports each burst as sent once its time has passed, whatever became of it.
    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &ns, long timeout_us) override {
        if (is_rx(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        for (; burst_ends.empty() || burst_ends.front() >= radio.now(); timeout_us -= 1000) {
            if (timeout_us <= 0) return SOAPY_SDR_TIMEOUT;
            usleep(std::min(timeout_us, 1000L));
        }
        flags = SOAPY_SDR_END_BURST | SOAPY_SDR_HAS_TIME, ns = nanoseconds(burst_ends.front());
        burst_ends.pop_front();
        return 0;
    }

private:
    // A buffer consists of messages, each with a stamp of its own.
    static constexpr size_t MESSAGE = 512;
    static constexpr size_t MAX_REPORTS = 1 << 20;

    size_t transfer_samples(const Kwargs &args, int direction) override {
        if (direction == SOAPY_SDR_RX) rx_buffers = number(args, "buffers", 32);
        const double length = std::min(number(args, "buflen", 0), 1e6);
        return length > 0 ? std::ceil(length / 1024) * 1024 : 4096;
    }

    // A new time within a burst pads the current message with zeros, up to that time at most.
    void skip_to(int64_t time) {
        const std::vector<Sample> zeros(std::min<int64_t>(time - position, -buffer.size() % MESSAGE));
        append(zeros.data(), zeros.size(), false);
        position = time;
    }

    // Only whole buffers leave, so zeros fill the last one of a burst.
    void append(const Sample *in, size_t count, bool ends_burst) {
        const size_t length = transfers[SOAPY_SDR_TX];
        const size_t total = count + (ends_burst ? (length - (buffer.size() + count) % length) % length : 0);
        for (size_t done = 0; done < total; done++) {
            if (buffer.size() % MESSAGE == 0) stamps.push_back(is_timed ? Time(position) : Time());
            buffer.push_back(done < count ? in[done] : Sample());
            position += is_timed;
            if (buffer.size() == length) submit(ends_burst && done + 1 == total);
        }
    }

    void submit(bool ends_burst) {
        for (size_t index = 0; index < stamps.size(); index++)
            radio.write(&buffer[index * MESSAGE], MESSAGE, stamps[index], ends_burst && index + 1 == stamps.size());
        buffer.clear(), stamps.clear();
    }

    Time expected;
    bool is_in_burst = false, is_timed = false;
    // The time of the next sample that is written.
    int64_t position = 0;
    std::vector<Sample> buffer;
    std::vector<Time> stamps;
    std::deque<int64_t> burst_ends;
};

} // namespace air
