/* Carries the frames of mac80211_hwsim's radios over virtio ports, in the format of the frame link.
 *
 * Usage: relay RADIO:DEVICE...   Each port is one neighbour of the radio with that number.
 *        RADIO=RADIO in place of a port lets two radios hear each other. */

#include <err.h>
#include <fcntl.h>
#include <linux/genetlink.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* The generic netlink family MAC80211_HWSIM. */
enum { REGISTER = 1, FRAME = 2, STATUS = 3 };
enum { RECEIVER = 1, TRANSMITTER, BYTES, FLAGS, RATE, SIGNAL, ATTEMPTS, COOKIE };
enum { WANTS_NO_ACK = 2, ACKNOWLEDGED = 4 };

enum { MAX_PORTS = 8, MAX_FRAME = 4096, RECONNECT_MS = 50 };
static const int32_t signal_dbm = -50;

struct message {
  struct nlmsghdr netlink;
  struct genlmsghdr generic;
  uint8_t attributes[2 * MAX_FRAME];
};

struct port {
  int fd;
  uint8_t radio;
  size_t filled;
  uint8_t record[2 + UINT16_MAX];
};

static struct port ports[MAX_PORTS];
static int port_count, kernel;
static uint16_t family = GENL_ID_CTRL;

static void begin(struct message *message, uint8_t command) {
  message->netlink = (struct nlmsghdr){
      .nlmsg_len = NLMSG_LENGTH(GENL_HDRLEN), .nlmsg_type = family, .nlmsg_flags = NLM_F_REQUEST};
  message->generic = (struct genlmsghdr){.cmd = command, .version = 1};
}

static void put(struct message *message, uint16_t type, const void *value, size_t len) {
  struct nlattr *attribute = (void *)((uint8_t *)message + message->netlink.nlmsg_len);
  *attribute = (struct nlattr){.nla_len = NLA_HDRLEN + len, .nla_type = type};
  memcpy(attribute + 1, value, len);
  message->netlink.nlmsg_len += NLA_ALIGN(attribute->nla_len);
}

static void submit(const struct message *message) {
  if (send(kernel, message, message->netlink.nlmsg_len, 0) < 0) err(1, "netlink");
}

/* The value of an attribute that the kernel always sends. `len` may be null. */
static const uint8_t *get(const struct message *message, uint16_t type, size_t *len) {
  const uint8_t *end = (const uint8_t *)message + message->netlink.nlmsg_len;
  for (const uint8_t *at = message->attributes; at < end;) {
    const struct nlattr *attribute = (const void *)at;
    if (attribute->nla_type == type) {
      if (len) *len = attribute->nla_len - NLA_HDRLEN;
      return at + NLA_HDRLEN;
    }
    at += NLA_ALIGN(attribute->nla_len);
  }
  errx(1, "attribute %d is missing", type);
}

/* False for an error, such as a frame for a radio that is off. */
static bool receive(struct message *message) {
  return recv(kernel, message, sizeof *message, 0) > 0 && message->netlink.nlmsg_type == family;
}

static void become_the_medium(void) {
  static const char name[] = "MAC80211_HWSIM";
  const int room = 1 << 22;
  struct message message;
  kernel = socket(AF_NETLINK, SOCK_RAW, NETLINK_GENERIC);
  setsockopt(kernel, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room);
  begin(&message, CTRL_CMD_GETFAMILY);
  put(&message, CTRL_ATTR_FAMILY_NAME, name, sizeof name);
  submit(&message);
  if (!receive(&message)) errx(1, "mac80211_hwsim is not loaded");
  memcpy(&family, get(&message, CTRL_ATTR_FAMILY_ID, NULL), sizeof family);
  begin(&message, REGISTER);
  submit(&message);
}

/* Sends a frame to all neighbours of its radio, and reports that the first attempt got through. */
static void transmit(const struct message *frame) {
  size_t len;
  uint32_t flags;
  const uint8_t *radio = get(frame, TRANSMITTER, NULL), *bytes = get(frame, BYTES, &len);
  uint8_t record[sizeof *frame] = {len >> 8, len & 0xff};
  bool is_sent = false;
  memcpy(record + 2, bytes, len);
  for (struct port *port = ports; port < ports + port_count; port++)
    is_sent |= port->radio == radio[4] && write(port->fd, record, 2 + len) > 0;

  memcpy(&flags, get(frame, FLAGS, NULL), sizeof flags);
  if (is_sent && !(flags & WANTS_NO_ACK)) flags |= ACKNOWLEDGED;
  const int8_t attempts[4][2] = {{*get(frame, ATTEMPTS, NULL), 1}, {-1, 0}, {-1, 0}, {-1, 0}};
  struct message status;
  begin(&status, STATUS);
  put(&status, TRANSMITTER, radio, 6);
  put(&status, FLAGS, &flags, sizeof flags);
  put(&status, SIGNAL, &signal_dbm, sizeof signal_dbm);
  put(&status, ATTEMPTS, attempts, sizeof attempts);
  put(&status, COOKIE, get(frame, COOKIE, NULL), 8);
  submit(&status);
}

static void deliver(uint8_t number, const uint8_t *bytes, size_t len) {
  const uint8_t radio[6] = {0x42, 0, 0, 0, number, 0};
  const uint32_t slowest_rate = 0;
  struct message frame;
  begin(&frame, FRAME);
  put(&frame, RECEIVER, radio, sizeof radio);
  put(&frame, BYTES, bytes, len);
  put(&frame, RATE, &slowest_rate, sizeof slowest_rate);
  put(&frame, SIGNAL, &signal_dbm, sizeof signal_dbm);
  submit(&frame);
}

/* Delivers the whole frames that a port holds. False while no node is connected to it. */
static bool drain(struct port *port) {
  for (;;) {
    size_t wanted = port->filled < 2 ? 2 : 2 + (port->record[0] << 8 | port->record[1]);
    if (port->filled == wanted) {
      if (wanted <= MAX_FRAME) deliver(port->radio, port->record + 2, wanted - 2);
      port->filled = 0;
      continue;
    }
    ssize_t count = read(port->fd, port->record + port->filled, wanted - port->filled);
    if (count < 0) return true;
    if (count == 0) {
      port->filled = 0;
      return false;
    }
    port->filled += count;
  }
}

static void add_port(uint8_t radio, int fd) {
  if (port_count == MAX_PORTS) errx(2, "too many ports");
  ports[port_count].radio = radio;
  ports[port_count++].fd = fd;
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    char *rest;
    int fds[2];
    const uint8_t radio = strtoul(argv[i], &rest, 10);
    if (*rest == '=' && socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0)
      add_port(strtoul(rest + 1, NULL, 10), fds[1]);
    else if (*rest != ':' || (fds[0] = open(rest + 1, O_RDWR | O_NONBLOCK)) < 0)
      err(1, "%s", argv[i]);
    add_port(radio, fds[0]);
  }
  become_the_medium();
  if (daemon(0, 1) < 0) err(1, "daemon");
  for (;;) {
    struct pollfd watched[1 + MAX_PORTS] = {{.fd = kernel, .events = POLLIN}};
    nfds_t count = 1;
    struct message message;
    for (struct port *port = ports; port < ports + port_count; port++)
      if (drain(port)) watched[count++] = (struct pollfd){.fd = port->fd, .events = POLLIN};
    poll(watched, count, RECONNECT_MS);
    if (watched[0].revents && receive(&message) && message.generic.cmd == FRAME) transmit(&message);
  }
}
