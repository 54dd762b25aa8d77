// A stand-in for libhackrf, with the calls that SoapyHackRF makes.

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <iterator>
#include <thread>

#include "port.hpp"

using air::Kind;

namespace {

constexpr int BUFFER_BYTES = 262144;
constexpr int TRANSFERS = 4;
// Several times the ring of SoapyHackRF.
constexpr int FLOOD_BUFFERS = 64;
constexpr uint32_t SERIAL = 0xe1;
constexpr uint32_t FILTERS_KHZ[] = {1750, 2500, 3500, 5000, 5500, 6000, 7000, 8000,
                                    9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000};

enum Status { SUCCESS = 0, IS_TRUE = 1, INVALID_PARAM = -2, NOT_FOUND = -5, BUSY = -6, LIBUSB = -1000, STOPPED = -1003 };

struct Device;

struct Transfer {
    Device *device;
    uint8_t *buffer;
    int buffer_length, valid_length;
    void *rx_context, *tx_context;
};

using Callback = int (*)(Transfer *);

struct DeviceList {
    char **serial_numbers;
    int *usb_board_ids, *usb_device_index;
    int count;
    void **usb_devices;
    int usb_count;
};

struct Device {
    enum class Mode { Off, Rx, Tx };

    explicit Device(std::unique_ptr<air::Port> found) : port(std::move(found)), thread([this] { run(); }) {}

    ~Device() {
        port->hang_up();
        thread.join();
    }

    int command(Kind kind, int64_t value = 0) { return port->send(kind, value) ? SUCCESS : LIBUSB; }

    int start(Mode wanted, Callback function, void *argument) {
        const std::lock_guard lock(mutex);
        if (mode != Mode::Off) return BUSY;
        mode = wanted, callback = function, context = argument;
        if (mode == Mode::Rx) return command(Kind::StartRx, TRANSFERS);
        // Every transfer is filled before the caller has had a chance to queue anything.
        for (int i = 0; i < TRANSFERS; i++) submit();
        return is_unplugged ? LIBUSB : SUCCESS;
    }

    // Transfers that are in flight are cancelled.
    int stop(Kind kind) {
        const std::lock_guard lock(mutex);
        mode = Mode::Off, session++;
        return command(kind, session);
    }

    void call(std::vector<uint8_t> &buffer) {
        buffer.resize(BUFFER_BYTES);
        Transfer transfer{this, buffer.data(), BUFFER_BYTES, BUFFER_BYTES, context, context};
        if (callback(&transfer) != 0) mode = Mode::Off;
    }

    void submit() {
        call(outgoing);
        port->send(Kind::BurstPart, air::UNTIMED, outgoing.data(), outgoing.size());
    }

    void run() {
        air::Header header;
        std::vector<uint8_t> buffer;
        for (air::Outcome outcome; (outcome = port->receive(header, buffer, 1'000'000)) != air::Outcome::Closed;) {
            const std::lock_guard lock(mutex);
            if (outcome == air::Outcome::Timeout || header.value != session) continue;
            if (header.kind == Kind::Sent && mode == Mode::Tx) submit();
            const int buffers = header.kind == Kind::Samples ? 1 : header.kind == Kind::Overflow ? FLOOD_BUFFERS : 0;
            for (int i = 0; i < buffers && mode == Mode::Rx; i++) call(buffer);
        }
        is_unplugged = true;
    }

    std::unique_ptr<air::Port> port;
    std::mutex mutex;
    std::atomic<Mode> mode = Mode::Off;
    std::atomic<bool> is_unplugged = false;
    // Counts the stops. The radio repeats it, so that what was sent before a stop can be told.
    int64_t session = 0;
    Callback callback = nullptr;
    void *context = nullptr;
    std::vector<uint8_t> outgoing;
    std::thread thread;
};

int open_device(Device **device, bool claims) {
    auto port = air::Port::find(air::Model::HackRf);
    if (!port) return NOT_FOUND;
    if (claims && !port->claim()) return BUSY;
    *device = new Device(std::move(port));
    return SUCCESS;
}

int at_most(uint32_t value, uint32_t limit) { return value <= limit ? SUCCESS : INVALID_PARAM; }

} // namespace

#define EXPORT extern "C"

EXPORT int hackrf_init() { return SUCCESS; }
EXPORT int hackrf_exit() { return SUCCESS; }
EXPORT const char *hackrf_error_name(int status) { return status == INVALID_PARAM ? "invalid parameter" : "USB error"; }

EXPORT void *hackrf_device_list() {
    return new DeviceList{nullptr, nullptr, nullptr, air::Port::find(air::Model::HackRf) ? 1 : 0, nullptr, 0};
}
EXPORT void hackrf_device_list_free(void *list) { delete static_cast<DeviceList *>(list); }
EXPORT int hackrf_device_list_open(void *, int, void **device) { return open_device(reinterpret_cast<Device **>(device), false); }
EXPORT int hackrf_open_by_serial(const char *, void **device) { return open_device(reinterpret_cast<Device **>(device), true); }

#define DEVICE (*static_cast<Device *>(device))

EXPORT int hackrf_close(void *device) {
    delete &DEVICE;
    return SUCCESS;
}

EXPORT int hackrf_board_id_read(void *, uint8_t *id) {
    *id = 2;
    return SUCCESS;
}
EXPORT const char *hackrf_board_id_name(int) { return "Emulated HackRF One"; }
EXPORT int hackrf_version_string_read(void *, char *text, uint8_t length) {
    std::snprintf(text, length, "emulated");
    return SUCCESS;
}
// Two words of the part's number, then four of the serial number.
EXPORT int hackrf_board_partid_serialno_read(void *, uint32_t *words) {
    std::fill_n(words, 5, 0);
    words[5] = SERIAL;
    return SUCCESS;
}
// The clock generator's status when it runs on its crystal.
EXPORT int hackrf_si5351c_read(void *, uint16_t, uint16_t *value) {
    *value = 0x51;
    return SUCCESS;
}

// The widest filter that is no wider than `hz`, or the narrowest.
EXPORT uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) {
    const auto wider = std::upper_bound(std::begin(FILTERS_KHZ) + 1, std::end(FILTERS_KHZ), hz / 1000);
    return wider[-1] * 1000;
}
EXPORT uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) {
    return hackrf_compute_baseband_filter_bw(std::max(hz, 1u) - 1);
}
EXPORT int hackrf_set_baseband_filter_bandwidth(void *, uint32_t) { return SUCCESS; }
EXPORT int hackrf_set_sample_rate(void *device, double hz) {
    return hz == DEVICE.port->sample_rate ? SUCCESS : INVALID_PARAM;
}
EXPORT int hackrf_set_freq(void *device, uint64_t hz) {
    DEVICE.command(Kind::TuneRx, hz);
    return DEVICE.command(Kind::TuneTx, hz);
}

EXPORT int hackrf_set_amp_enable(void *, uint8_t) { return SUCCESS; }
EXPORT int hackrf_set_antenna_enable(void *, uint8_t) { return SUCCESS; }
EXPORT int hackrf_set_lna_gain(void *, uint32_t db) { return at_most(db, 40); }
EXPORT int hackrf_set_vga_gain(void *, uint32_t db) { return at_most(db, 62); }
EXPORT int hackrf_set_txvga_gain(void *, uint32_t db) { return at_most(db, 47); }

EXPORT int hackrf_start_rx(void *device, void *callback, void *context) {
    return DEVICE.start(Device::Mode::Rx, reinterpret_cast<Callback>(callback), context);
}
EXPORT int hackrf_start_tx(void *device, void *callback, void *context) {
    return DEVICE.start(Device::Mode::Tx, reinterpret_cast<Callback>(callback), context);
}
EXPORT int hackrf_stop_rx(void *device) { return DEVICE.stop(Kind::StopRx); }
EXPORT int hackrf_stop_tx(void *device) { return DEVICE.stop(Kind::StopTx); }
EXPORT int hackrf_is_streaming(void *device) {
    return DEVICE.mode != Device::Mode::Off && !DEVICE.is_unplugged ? IS_TRUE : STOPPED;
}
