// A stand-in for libhackrf, with the calls that SoapyHackRF makes.

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <iterator>
#include <thread>

#include "port.hpp"

using air::Kind;
using air::Setting;

namespace {

constexpr int BUFFER_BYTES = 262144;
constexpr int TRANSFERS = 4;
// Several times the ring of SoapyHackRF.
constexpr int FLOOD_BUFFERS = 64;
constexpr uint32_t FIRST_SERIAL = 0xe1;
// The driver lists it with 14 dB.
constexpr int AMPLIFIER_DB = 11;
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
    std::vector<size_t> places;
};

struct Device {
    enum class Mode { Off, Rx, Tx };

    Device(std::unique_ptr<air::Port> found, size_t place)
        : port(std::move(found)), serial(FIRST_SERIAL + place), thread([this] { run(); }) {}

    ~Device() {
        port->hang_up();
        thread.join();
    }

    int set(Setting setting, double number) { return port->set(setting, number) ? SUCCESS : LIBUSB; }

    // A gain that is off its steps is rounded down. One amplifier switch serves both directions.
    int set_gain(int &stage, uint32_t db, uint32_t limit, uint32_t step) {
        if (db > limit) return INVALID_PARAM;
        stage = db - db % step;
        set(Setting::Amplifier, amplifier_db);
        set(Setting::RxGainDb, amplifier_db + lna_db + vga_db);
        return set(Setting::TxGainDb, amplifier_db + tx_vga_db);
    }

    int start(Mode wanted, Callback function, void *argument) {
        const std::lock_guard lock(mutex);
        if (mode != Mode::Off) return BUSY;
        mode = wanted, callback = function, context = argument;
        if (mode == Mode::Rx) return port->start_rx(BUFFER_BYTES / 2, TRANSFERS) ? SUCCESS : LIBUSB;
        // Every transfer is filled before the caller has had a chance to queue anything.
        for (int i = 0; i < TRANSFERS; i++) submit();
        return is_unplugged ? LIBUSB : SUCCESS;
    }

    // Transfers that are in flight are cancelled.
    int stop(Kind kind) {
        const std::lock_guard lock(mutex);
        mode = Mode::Off, session++;
        return port->send(kind, session) ? SUCCESS : LIBUSB;
    }

    void call(std::vector<uint8_t> &buffer) {
        buffer.resize(BUFFER_BYTES);
        Transfer transfer{this, buffer.data(), BUFFER_BYTES, BUFFER_BYTES, context, context};
        if (callback(&transfer) != 0) mode = Mode::Off;
    }

    void submit() {
        call(outgoing);
        const bool is_silent = outgoing[0] == 0 && std::equal(outgoing.begin() + 1, outgoing.end(), outgoing.begin());
        port->send(Kind::BurstPart, air::UNTIMED, outgoing.data(), is_silent ? 0 : outgoing.size());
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
    const uint32_t serial;
    int amplifier_db = 0, lna_db = 16, vga_db = 16, tx_vga_db = 0;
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

int open_device(void **handle, size_t place, bool claims) {
    auto port = air::Port::open(place);
    if (!port || port->hardware != air::Hardware::HackRf) return NOT_FOUND;
    if (claims && !port->claim()) return BUSY;
    const auto device = new Device(std::move(port), place);
    if (claims) device->set_gain(device->tx_vga_db, 0, 0, 1);
    *handle = device;
    return SUCCESS;
}

} // namespace

#define EXPORT extern "C"

EXPORT int hackrf_init() { return SUCCESS; }
EXPORT int hackrf_exit() { return SUCCESS; }
EXPORT const char *hackrf_error_name(int status) { return status == INVALID_PARAM ? "invalid parameter" : "USB error"; }

EXPORT void *hackrf_device_list() {
    const auto places = air::Port::find(air::Hardware::HackRf);
    return new DeviceList{nullptr, nullptr, nullptr, int(places.size()), nullptr, 0, places};
}
EXPORT void hackrf_device_list_free(void *list) { delete static_cast<DeviceList *>(list); }
EXPORT int hackrf_device_list_open(void *list, int index, void **device) {
    return open_device(device, static_cast<DeviceList *>(list)->places[index], false);
}
EXPORT int hackrf_open_by_serial(const char *serial, void **device) {
    return open_device(device, std::strtoul(serial, nullptr, 16) - FIRST_SERIAL, true);
}

#define DEVICE (*static_cast<Device *>(device))

EXPORT int hackrf_close(void *device) {
    delete &DEVICE;
    return SUCCESS;
}

EXPORT int hackrf_board_id_read(void *, uint8_t *id) {
    *id = 2;
    return SUCCESS;
}
EXPORT const char *hackrf_board_id_name(int) { return "HackRF One"; }
EXPORT int hackrf_version_string_read(void *, char *text, uint8_t length) {
    std::snprintf(text, length, "emulated");
    return SUCCESS;
}
// Two words of the part's number, then four of the serial number.
EXPORT int hackrf_board_partid_serialno_read(void *device, uint32_t *words) {
    std::fill_n(words, 5, 0);
    words[5] = DEVICE.serial;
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
    return hz >= 1e6 && hz <= 20e6 ? DEVICE.set(Setting::RateHz, hz) : INVALID_PARAM;
}
EXPORT int hackrf_set_freq(void *device, uint64_t hz) {
    DEVICE.set(Setting::RxHz, hz);
    return DEVICE.set(Setting::TxHz, hz);
}

EXPORT int hackrf_set_amp_enable(void *device, uint8_t is_on) {
    return DEVICE.set_gain(DEVICE.amplifier_db, is_on ? AMPLIFIER_DB : 0, AMPLIFIER_DB, 1);
}
EXPORT int hackrf_set_antenna_enable(void *, uint8_t) { return SUCCESS; }
EXPORT int hackrf_set_lna_gain(void *device, uint32_t db) { return DEVICE.set_gain(DEVICE.lna_db, db, 40, 8); }
EXPORT int hackrf_set_vga_gain(void *device, uint32_t db) { return DEVICE.set_gain(DEVICE.vga_db, db, 62, 2); }
EXPORT int hackrf_set_txvga_gain(void *device, uint32_t db) { return DEVICE.set_gain(DEVICE.tx_vga_db, db, 47, 1); }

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
