// A claimed radio with 16-bit samples on its socket. Times are in samples, from an origin that can be moved.
#pragma once

#include <atomic>
#include <cmath>
#include <complex>
#include <optional>
#include <stdexcept>
#include <utility>

#include "port.hpp"

namespace air {

using Sample = std::complex<float>;
using Time = std::optional<int64_t>;

// The serial number of the program's radio at this place.
inline std::string serial_of(size_t place) { return "emulated" + (place ? std::to_string(place + 1) : ""); }

class Radio {
public:
    explicit Radio(size_t place) : tx(Port::open(place)), rx(Port::open(place)), control(Port::open(place)) {
        if (!tx || !rx || !control) throw std::runtime_error("no device found");
        if (!tx->claim()) throw std::runtime_error("the device is in use");
        rate = tx->sample_rate;
    }

    bool has_reference() const { return tx->has_reference; }
    void set(Setting setting, double number) { tx->set(setting, number); }

    // Both directions run at one rate.
    void set_rate(double hz) {
        origin = std::llround(origin * hz / rate);
        set(Setting::RateHz, rate = hz);
    }
    double sample_rate() const { return rate; }

    // Asks the radio, which takes a round trip.
    int64_t now() {
        const std::lock_guard lock(asking);
        Header answer;
        std::vector<uint8_t> status;
        if (control->send(Kind::Status) && control->receive(answer, status, PATIENCE_US) == Outcome::Received)
            return answer.value - origin;
        return heard_until();
    }
    void set_now(int64_t time) { origin += now() - time; }

    // The end of the latest transfer that the host has read.
    int64_t heard_until() const { return latest - origin; }

    bool start_rx(size_t transfer, double room) { return rx->start_rx(transfer, room); }
    bool stop_rx() { return rx->send(Kind::StopRx); }

    // Waits for a transfer, unless a part of one is unread. Returns the time of its next sample.
    Time next(long timeout_us) {
        if (unread == 0 && !has_overflowed) {
            Header header;
            const Outcome outcome = rx->receive(header, transfer, timeout_us);
            // An unplugged radio is merely silent.
            if (outcome == Outcome::Closed) usleep(timeout_us);
            if (outcome != Outcome::Received) return {};
            has_overflowed = header.kind == Kind::Overflow;
            unread = transfer.size() / 4, latest = header.value + unread;
        }
        return unread ? Time(heard_until() - unread) : Time();
    }

    // Whether `next` has stopped at the report of an overflow, which this passes.
    bool take_overflow() { return std::exchange(has_overflowed, false); }

    // Reads from the transfer that `next` has found.
    size_t read(Sample *samples, size_t wanted) {
        const size_t count = std::min(unread, wanted);
        const auto *in = reinterpret_cast<const int16_t *>(transfer.data() + transfer.size()) - 2 * unread;
        auto *out = reinterpret_cast<float *>(samples);
        for (size_t i = 0; i < 2 * count; i++) out[i] = in[i] / 32768.0f;
        unread -= count;
        return count;
    }

    bool can_write(long timeout_us) const { return tx->wait(POLLOUT, timeout_us); }

    // Sends one packet. As in the vendors' drivers, a value beyond full scale wraps around.
    bool write(const Sample *samples, size_t count, Time time, bool ends_burst) {
        const auto *in = reinterpret_cast<const float *>(samples);
        packet.resize(2 * count);
        int16_t *out = packet.data();
        for (size_t i = 0; i < 2 * count; i++) out[i] = static_cast<int>(in[i] * 32767);
        const int64_t stamp = time ? std::max<int64_t>(*time + origin, 0) : UNTIMED;
        return tx->send(ends_burst ? Kind::BurstEnd : Kind::BurstPart, stamp, out, 4 * count);
    }

    // The transmitter's next report, with its time as the value.
    std::optional<Header> report(long timeout_us) {
        Header header;
        std::vector<uint8_t> nothing;
        if (tx->receive(header, nothing, timeout_us) != Outcome::Received) return {};
        header.value -= origin;
        return header;
    }

private:
    const std::unique_ptr<Port> tx, rx, control;
    std::mutex asking;
    std::atomic<double> rate;
    std::atomic<int64_t> origin = 0, latest = 0;
    std::vector<uint8_t> transfer;
    size_t unread = 0;
    bool has_overflowed = false;
    std::vector<int16_t> packet;
};

} // namespace air
