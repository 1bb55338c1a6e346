// The WebSocket. It reconnects by itself, and says when it has heard nothing for too long.

const SILENCE_MS = 4000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 5000;

export class Link {
  constructor(onMessage, onLost) {
    Object.assign(this, { onMessage, onLost, retryMs: FIRST_RETRY_MS });
    // A phone freezes a hidden page, and would wake to numbers that are hours old.
    document.addEventListener("visibilitychange", () => {
      if (!document.hidden) return this.watch(this.subject);
      this.hangUp();
      this.onLost();
    });
  }

  /** Follow one subject, or null for whatever there is. */
  watch(subject) {
    this.hangUp();
    this.subject = subject;
    const url = new URL("ws", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    if (subject !== null) url.searchParams.set("subject", subject);
    this.socket = new WebSocket(url);
    this.socket.onclose = () => this.lose();
    this.socket.onmessage = ({ data }) => {
      this.retryMs = FIRST_RETRY_MS;
      this.expect();
      this.onMessage(JSON.parse(data));
    };
    this.expect();
  }

  expect() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.lose(), SILENCE_MS);
  }

  hangUp() {
    clearTimeout(this.timer);
    if (!this.socket) return;
    this.socket.onclose = this.socket.onmessage = null;
    this.socket.close();
  }

  lose() {
    this.hangUp();
    this.onLost();
    this.timer = setTimeout(() => this.watch(this.subject), this.retryMs);
    this.retryMs = Math.min(2 * this.retryMs, LONGEST_RETRY_MS);
    // A refused socket does not say why. If the token has changed, the front page asks for it.
    fetch("healthz").then(({ status }) => status === 401 && location.reload(), () => {});
  }
}
