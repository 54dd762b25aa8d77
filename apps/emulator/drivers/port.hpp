// A driver's connection to its radio in the air. src/message.rs describes the messages.
#pragma once

#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <mutex>
#include <vector>

namespace air {

enum class Kind : uint32_t {
    Claim = 1, TuneRx, TuneTx, StartRx, StopRx, BurstPart, BurstEnd, StopTx, Inject,
    Hello, Samples, Overflow, Late, Underflow, Sent,
};

enum class Model : uint8_t { Absent, Usrp, HackRf };

// The value of a burst part that has no time of its own.
constexpr int64_t UNTIMED = -1;

struct Header {
    Kind kind;
    uint32_t length;
    int64_t value;
};

enum class Outcome { Received, Timeout, Closed };

class Port {
public:
    // Connects to the radio that SOFTMESH_RADIO names, if it is a `model` and is plugged in.
    static std::unique_ptr<Port> find(Model model) {
        const char *path = std::getenv("SOFTMESH_RADIO");
        sockaddr_un address{AF_UNIX, {}};
        if (!path || std::strlen(path) >= sizeof address.sun_path) return nullptr;
        std::strcpy(address.sun_path, path);
        auto port = std::make_unique<Port>();
        Header hello;
        std::vector<uint8_t> state;
        if (connect(port->fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0 ||
            port->receive(hello, state, 10'000'000) != Outcome::Received || state.size() != 2 ||
            Model{state[0]} != model)
            return nullptr;
        port->sample_rate = hello.value;
        port->is_claimed = state[1];
        return port;
    }

    ~Port() { close(fd); }

    // Takes the radio for this process, until the port is closed.
    bool claim() { return !is_claimed && send(Kind::Claim, getpid()); }

    bool send(Kind kind, int64_t value = 0, const void *payload = nullptr, size_t length = 0) {
        const std::lock_guard lock(sending);
        const Header header{kind, static_cast<uint32_t>(length), value};
        return send_all(&header, sizeof header) && send_all(payload, length);
    }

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

private:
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
};

} // namespace air
