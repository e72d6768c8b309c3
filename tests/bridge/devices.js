// A BACnet controller on @bacnet-js/client, or a Modbus unit on modbus-serial, on loopback.
// Usage: node devices.js bacnet|modbus PORT STATE_JSON
// Each line on stdin is a change to merge into the state. Each line on stdout holds the state.
const readline = require("node:readline");

const [protocol, port, initial] = process.argv.slice(2);
const HOST = "127.0.0.1";
const state = { writes: [], reads: 0, strays: [], ...JSON.parse(initial) };
const tell = () => console.log(JSON.stringify(state));

function merge(into, change) {
  for (const [key, value] of Object.entries(change)) {
    if (value?.constructor === Object && into[key]) merge(into[key], value);
    else if (value === null) delete into[key];
    else into[key] = value;
  }
}

function bacnet() {
  const lib = require("@bacnet-js/client");
  const { ApplicationTag: Tag, PropertyIdentifier: Id, ErrorClass, ErrorCode, ObjectType } = lib;
  const server = new lib.default({ port: +port, interface: HOST, broadcastAddress: HOST });
  const typeOf = (name) => ObjectType[name.split(":")[0].toUpperCase().replaceAll("-", "_")];
  const idOf = (name) => ({ type: typeOf(name), instance: +name.split(":")[1] });
  const nameOf = ({ type, instance }) =>
    Object.keys(state.objects).find((n) => typeOf(n) === type && idOf(n).instance === instance);
  const tagOf = (name) =>
    ({ analog: Tag.REAL, binary: Tag.ENUMERATED })[name.split("-")[0]] ?? Tag.UNSIGNED_INTEGER;
  const text = (value) => ({ type: Tag.CHARACTER_STRING, value });

  function property(name, id) {
    const object = state.objects[name];
    const slots = Array.from({ length: 16 }, (_, n) => object.priorities?.[n + 1] ?? null);
    const typed = (value) => ({ type: value === null ? Tag.NULL : tagOf(name), value });
    const flags = { bitsUsed: 4, value: [(object.flags ?? []).reduce((n, b) => n | (1 << b), 0)] };
    return {
      [Id.PRESENT_VALUE]: [typed(slots.find((slot) => slot !== null) ?? +object.value)],
      [Id.PRIORITY_ARRAY]: object.priorities && slots.map(typed),
      [Id.STATUS_FLAGS]: [{ type: Tag.BIT_STRING, value: flags }],
      [Id.OBJECT_NAME]: [text(object.name ?? name)],
      [Id.UNITS]: object.units && [{ type: Tag.ENUMERATED, value: lib.EngineeringUnits[object.units] }],
      [Id.STATE_TEXT]: object.states?.map(text),
    }[id];
  }

  // Behind a router, the answer names the station that it comes from.
  const send = server._transport.send.bind(server._transport);
  server._transport.send = (buffer, length, receiver) => {
    if (!state.route) return send(buffer, length, receiver);
    const [network, mac] = state.route;
    const npdu = Buffer.from([1, 0x08, network >> 8, network & 255, 1, mac]);
    const packet = Buffer.concat([buffer.subarray(0, 4), npdu, buffer.subarray(6, length)]);
    packet.writeUInt16BE(packet.length, 2);
    send(packet, packet.length, receiver);
  };
  // Anything but a confirmed request in an Original-Unicast-NPDU, for this station, is a stray.
  server._transport.prependListener("message", (packet) => {
    const routed = packet[5] & 0x20;
    const route = routed ? [packet.readUInt16BE(6), packet[9]] : undefined;
    const confirmed = !(packet[5] & 0x80) && packet[routed ? 11 : 6] >> 4 === 0;
    if (packet[1] !== 0x0a || !confirmed || `${route}` !== `${state.route}`) {
      state.strays.push(packet.toString("hex"));
      tell();
    }
  });

  function answer(request, work) {
    const to = { address: request.header.sender.address };
    const refuse = (kind, code) => server.errorResponse(to, request.service, request.invokeId, kind, code);
    work(request.payload, to, refuse);
  }

  server.on("readProperty", (request) => answer(request, ({ objectId, property: asked }, to, refuse) => {
    const name = nameOf(objectId);
    let values;
    if (objectId.type === ObjectType.DEVICE && objectId.instance === (state.only_id ?? 4194303)) {
      const list = ["device:7", "schedule:1", ...Object.keys(state.objects)];
      values = asked.index === 0
        ? [{ type: Tag.UNSIGNED_INTEGER, value: list.length }]
        : [{ type: Tag.OBJECTIDENTIFIER, value: idOf(list[asked.index - 1]) }];
    } else if (!name) return refuse(ErrorClass.OBJECT, ErrorCode.UNKNOWN_OBJECT);
    else if (state.objects[name].mute) return;
    else values = property(name, asked.id);
    if (!values) return refuse(ErrorClass.PROPERTY, ErrorCode.UNKNOWN_PROPERTY);
    server.readPropertyResponse(to, request.invokeId, objectId, asked, values);
    if (asked.id === Id.STATUS_FLAGS) state.reads++, tell();
  }));

  server.on("writeProperty", (request) => answer(request, ({ objectId, value: sent }, to, refuse) => {
    const name = nameOf(objectId);
    if (!name) return refuse(ErrorClass.OBJECT, ErrorCode.UNKNOWN_OBJECT);
    const object = state.objects[name];
    const { type, value } = sent.value[0];
    if (type !== tagOf(name) && !(type === Tag.NULL && object.priorities))
      return refuse(ErrorClass.PROPERTY, ErrorCode.INVALID_DATA_TYPE);
    if (value > object.most) return refuse(ErrorClass.PROPERTY, ErrorCode.VALUE_OUT_OF_RANGE);
    if (object.priorities) merge(object.priorities, { [sent.priority]: value });
    else object.value = value;
    state.writes.push([name, value, sent.priority]);
    tell();
    server.simpleAckResponse(to, request.service, request.invokeId);
  }));
  server.on("listening", tell);
}

function modbus() {
  const { ServerTCP } = require("modbus-serial");
  const known = (table, address) => {
    if (state[table]?.[address] === undefined) throw { modbusErrorCode: 2 };
  };
  const get = (table) => (address) => {
    known(table, address);
    state.reads++, tell();
    return state[table][address];
  };
  const set = (table) => (address, value) => {
    known(table, address);
    state[table][address] = +value;
    state.writes.push([`${table}:${address}`, +value]);
    tell();
  };
  const vector = {
    getHoldingRegister: get("holding"),
    getInputRegister: get("input"),
    getCoil: get("coil"),
    getDiscreteInput: get("discrete"),
    setRegister: set("holding"),
    setCoil: set("coil"),
  };
  new ServerTCP(vector, { host: HOST, port: +port, unitID: 3 }).on("initialized", tell);
}

({ bacnet, modbus })[protocol]();
readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => (merge(state, JSON.parse(line)), tell()))
  .on("close", () => process.exit());
