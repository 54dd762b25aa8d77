// A driver's connection to its radio in the air. src/message.rs describes the messages.
#pragma once

#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <mutex>
#include <sstream>
#include <string>
#include <vector>

namespace air {

enum class Kind : uint32_t {
    Claim = 1, Set, StartRx, StopRx, BurstPart, BurstEnd, StopTx, Inject, Status,
    Hello, Samples, Overflow, Late, Underflow, Sent,
};

enum class Setting { RxHz, TxHz, RxGainDb, TxGainDb, RateHz, CicRatio, Amplifier, DropsBursts };

enum class Hardware : uint8_t { Absent, B200, N210, X310, HackRf, Lime, BladeRf, Pluto, Airspy };

// The value of a burst part that has no time of its own.
constexpr int64_t UNTIMED = -1;
// How long a radio may take to answer.
constexpr long PATIENCE_US = 10'000'000;

struct Header {
    Kind kind;
    uint32_t length;
    int64_t value;
};

enum class Outcome { Received, Timeout, Closed };

class Port {
public:
    // Connects to one of the program's radios, if it is plugged in.
    static std::unique_ptr<Port> open(size_t index) {
        const std::vector<std::string> paths = sockets();
        sockaddr_un address{AF_UNIX, {}};
        if (index >= paths.size() || paths[index].size() >= sizeof address.sun_path) return nullptr;
        std::strcpy(address.sun_path, paths[index].c_str());
        auto port = std::make_unique<Port>();
        Header hello;
        std::vector<uint8_t> state;
        if (connect(port->fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0 ||
            port->receive(hello, state, PATIENCE_US) != Outcome::Received || state.size() != 3 || state[0] == 0)
            return nullptr;
        port->sample_rate = hello.value;
        port->hardware = Hardware{state[0]}, port->is_claimed = state[1], port->has_reference = state[2];
        return port;
    }

    // The places of the program's radios of one kind.
    static std::vector<size_t> find(Hardware hardware) {
        std::vector<size_t> found;
        for (size_t index = 0; index < sockets().size(); index++)
            if (const auto port = open(index); port && port->hardware == hardware) found.push_back(index);
        return found;
    }

    ~Port() { close(fd); }

    // Takes the radio for this process, until the port is closed.
    bool claim() { return !is_claimed && send(Kind::Claim, getpid()); }

    bool send(Kind kind, int64_t value = 0, const void *payload = nullptr, size_t length = 0) {
        const std::lock_guard lock(sending);
        const Header header{kind, static_cast<uint32_t>(length), value};
        message.resize(sizeof header + length);
        std::memcpy(message.data(), &header, sizeof header);
        std::copy_n(static_cast<const char *>(payload), length, message.begin() + sizeof header);
        return send_all(message.data(), message.size());
    }

    bool set(Setting setting, double number) { return send(Kind::Set, int(setting), &number, sizeof number); }

    // Asks for transfers of `samples`, of which `room` may wait.
    bool start_rx(size_t samples, double room) { return send(Kind::StartRx, samples, &room, sizeof room); }

    Outcome receive(Header &header, std::vector<uint8_t> &payload, long timeout_us) {
        if (!wait(POLLIN, timeout_us)) return Outcome::Timeout;
        if (!receive_all(&header, sizeof header)) return Outcome::Closed;
        payload.resize(header.length);
        return receive_all(payload.data(), payload.size()) ? Outcome::Received : Outcome::Closed;
    }

    bool wait(short events, long timeout_us) const {
        pollfd watched{fd, events, 0};
        const timespec timeout{timeout_us / 1'000'000, timeout_us % 1'000'000 * 1000};
        return ppoll(&watched, 1, &timeout, nullptr) > 0;
    }

    // Ends every wait on this port.
    void hang_up() { shutdown(fd, SHUT_RDWR); }

    double sample_rate = 0;
    Hardware hardware = Hardware::Absent;
    bool has_reference = false;

private:
    static std::vector<std::string> sockets() {
        const char *list = std::getenv("SOFTMESH_RADIO");
        std::vector<std::string> paths;
        std::istringstream stream(list ? list : "");
        for (std::string path; std::getline(stream, path, ':');) paths.push_back(path);
        return paths;
    }

    bool send_all(const void *bytes, size_t length) {
        for (size_t done = 0; done < length;) {
            const ssize_t count = ::send(fd, static_cast<const char *>(bytes) + done, length - done, MSG_NOSIGNAL);
            if (count < 0 && errno != EINTR) return false;
            if (count > 0) done += count;
        }
        return true;
    }

    bool receive_all(void *bytes, size_t length) {
        for (size_t done = 0; done < length;) {
            const ssize_t count = recv(fd, static_cast<char *>(bytes) + done, length - done, MSG_WAITALL);
            if (count == 0 || (count < 0 && errno != EINTR)) return false;
            if (count > 0) done += count;
        }
        return true;
    }

    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool is_claimed = false;
    std::mutex sending;
    std::vector<char> message;
};

} // namespace air
