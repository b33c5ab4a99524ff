// The socket to the server. Its address is the page's own, so that it passes through any tunnel.

const waiting = new Map();
// Frames carry the number of the last request, which must not be taken for that of an earlier page.
let socket,
  count = 1e6 * Math.floor(1e9 * Math.random());

export function connect(onMessage, onClose) {
  socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  socket.onclose = onClose;
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    for (const answer of message.answers) {
      // The server joins the requests of a drag, and answers only the last.
      waiting.get(answer.number)?.resolve(answer);
      const kind = waiting.get(answer.number)?.kind;
      for (const [number, earlier] of waiting) {
        if (number > answer.number || earlier.kind !== kind) continue;
        earlier.resolve({ joined: true });
        waiting.delete(number);
      }
    }
    onMessage(message);
  };
}

export function tell(kind, entries = {}) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ kind, ...entries }));
}

// Resolves to the answer, which may hold an `error` or a `note`.
export function ask(kind, entries = {}) {
  const number = ++count;
  tell(kind, { number, ...entries });
  return new Promise((resolve) => waiting.set(number, { kind, resolve }));
}

export const isWaiting = (kind) => [...waiting.values()].some((request) => request.kind === kind);
