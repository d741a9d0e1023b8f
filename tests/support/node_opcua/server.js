// The test PLC on node-opcua. It takes the same options and commands as opcua_asyncua_server.py.
const fs = require("fs");
const readline = require("readline");

const say = (reply) => fs.writeSync(1, JSON.stringify(reply ?? null) + "\n");
console.log = console.error; // node-opcua logs to stdout, which carries the replies
const ua = require("node-opcua");

const options = JSON.parse(process.argv[2]);
const tags = new Map();
let writes = [];
let server, plant, decoy, line, custom;
let serviceLevel = 255;

async function start() {
  const trust = new ua.OPCUACertificateManager({ rootFolder: options.folder + "/pki" });
  await trust.initialize();
  await trust.trustCertificate(fs.readFileSync(options.client_certificate));
  const users = new ua.OPCUACertificateManager({ rootFolder: options.folder + "/users" });
  await users.initialize();
  if (options.user_certificate) await users.trustCertificate(fs.readFileSync(options.user_certificate));
  const lenient = (...more) => (options.lenient ? more : []);
  server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: options.port,
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverInfo: { applicationUri: options.uri },
    certificateFile: options.certificate,
    privateKeyFile: options.private_key,
    serverCertificateManager: trust,
    userCertificateManager: users,
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt, ...lenient(ua.MessageSecurityMode.Sign)],
    securityPolicies: [
      ua.SecurityPolicy.Basic256Sha256,
      ua.SecurityPolicy.Aes256_Sha256_RsaPss,
      ...lenient(ua.SecurityPolicy.Basic256),
    ],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === options.user && password === options.password },
    maxConnectionsPerEndpoint: 100,
    serverCapabilities: {
      maxSessions: 100,
      operationLimits: { maxNodesPerRead: options.limit, maxNodesPerWrite: options.limit },
    },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const registered = Object.fromEntries(options.namespaces.map((uri) => [uri, space.registerNamespace(uri)]));
  [plant, decoy] = [registered["urn:test:plant"], registered["urn:test:decoy"]];
  line = plant.addFolder(space.rootFolder.objects, { browseName: "Line 1/A" });
  space.findNode(ua.VariableIds.Server_ServiceLevel).readAttribute = () =>
    new ua.DataValue({ value: variant("Byte", serviceLevel) });
  await server.start();
  setInterval(scan, 20);
}

// As a gateway, fetch a `cached` tag from the device only while it is monitored.
function scan() {
  const items = subscriptions().flatMap((it) =>
    [...it.getMonitoredItems().serverHandles].map((id) => it.getMonitoredItem(id))
  );
  for (const tag of tags.values()) {
    if (tag.device && items.some((it) => it.node === tag.node)) {
      tag.node.setValueFromSource(...tag.device);
      tag.device = null;
    }
  }
}

function variant(type, value) {
  if (value === null) return new ua.Variant();
  if (type === "ByteString") value = Buffer.from(value);
  const arrayType = Array.isArray(value) ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar;
  return new ua.Variant({ dataType: ua.DataType[type], arrayType, value });
}

function addVariable(namespace, name, type, value, writable, label, browseName, dataType) {
  const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const node = namespace.addVariable({
    organizedBy: namespace === plant ? line : undefined,
    nodeId: (typeof name === "number" ? "i=" : "s=") + name,
    browseName: browseName ?? name,
    dataType: dataType ?? type,
    valueRank: Array.isArray(value) ? 1 : -1,
    accessLevel: access,
    userAccessLevel: access,
    minimumSamplingInterval: 0,
  });
  const tag = { node, type, quirk: {} };
  node.setValueFromSource(variant(type, value));
  const readAttribute = node.readAttribute.bind(node);
  node.readAttribute = (context, attribute, ...rest) => {
    if (attribute === ua.AttributeIds.BrowseName && tag.label) {
      return new ua.DataValue({ value: variant("QualifiedName", { name: tag.label }) });
    }
    const read = readAttribute(context, attribute, ...rest);
    return tag.quirk.restamp ? Object.assign(read.clone(), { sourceTimestamp: new Date() }) : read;
  };
  const writeAttribute = node.writeAttribute.bind(node);
  node.writeAttribute = (context, write, done) => {
    const { quirk } = tag;
    if (write.value.sourceTimestamp || write.value.serverTimestamp) {
      return done(null, ua.StatusCodes.BadWriteNotSupported);
    }
    if (quirk.refuse) return done(null, ua.StatusCodes[quirk.refuse]);
    if (quirk.stall) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, quirk.stall * 1000);
      quirk.stall = 0;
    }
    if ("clamp" in quirk) write.value.value.value = Math.min(write.value.value.value, quirk.clamp);
    writes.push([label, write.value.value.value]);
    return writeAttribute(context, write, done);
  };
  return tag;
}

const subscriptions = () => server.engine.getSessions().flatMap((it) => it.publishEngine.subscriptions);

const commands = {
  add(name, type, value, writable, browseName, dataType) {
    if (tags.has(name)) commands.remove(name);
    const tag = addVariable(plant, name, type, value, writable, name, browseName, dataType);
    tag.decoy = addVariable(decoy, name, type, value, true, "decoy " + name, browseName, dataType).node;
    tags.set(name, tag);
  },
  remove(name) {
    const { node, decoy } = tags.get(name);
    for (const it of [node, decoy]) server.engine.addressSpace.deleteNode(it);
    tags.delete(name);
  },
  reset(wanted) {
    for (const name of [...tags.keys()]) commands.remove(name);
    for (const tag of wanted) commands.add(...tag);
    writes = [];
    commands.service_level(255);
    commands.allow_subscriptions(100);
    commands.publish_slowly(50);
  },
  service_level(level) {
    serviceLevel = level;
  },
  allow_subscriptions(count) {
    server.engine.serverCapabilities.maxSubscriptionsPerSession = count || -1;
  },
  publish_slowly(milliseconds) {
    ua.Subscription.minimumPublishingInterval = milliseconds;
  },
  rename(name, label) {
    tags.get(name).label = label;
  },
  historize(name) {
    server.engine.addressSpace.installHistoricalDataNode(tags.get(name).node);
  },
  unit(name, text) {
    const space = server.engine.addressSpace;
    const shown = space.constructExtensionObject(space.findDataType("EUInformation"), { displayName: { text } });
    plant.addVariable({
      propertyOf: tags.get(name).node,
      browseName: { name: "EngineeringUnits", namespaceIndex: 0 },
      dataType: "EUInformation",
      value: variant("ExtensionObject", shown),
    });
  },
  // The tag Grade, of an enumeration, and Record, of a structure with others in it.
  async add_custom(grade, flow, inlets) {
    const space = server.engine.addressSpace;
    if (!custom) {
      const structure = (browseName, fields) => {
        const partialDefinition = fields.map(([name, type, more]) => ({
          name,
          dataType: type.nodeId ?? ua.resolveNodeId(type),
          valueRank: -1,
          isOptional: false,
          ...more,
        }));
        const subtypeOf = space.findDataType("Structure");
        const made = plant.createDataType({ browseName, isAbstract: false, subtypeOf, partialDefinition });
        const encoding = { name: "Default Binary", namespaceIndex: 0 };
        plant.addObject({ browseName: encoding, encodingOf: made, typeDefinition: "DataTypeEncodingType" });
        return made;
      };
      const grades = plant.addEnumerationType({ browseName: "GradeName", enumeration: ["Rebar", "Plate", "Wire"] });
      const probe = structure("ProbeRecord", [["Name", "String"], ["Temp", "Float"]]);
      const record = structure("HeatRecord", [
        ["Note", "String", { isOptional: true }],
        ["Grade", grades],
        ["Probes", probe, { valueRank: 1 }],
        ["Flow", "Double"],
      ]);
      delete space.$$extraDataTypeManager; // made at the start, before this namespace had types
      await ua.ensureDatatypeExtracted(space);
      custom = { grades, record };
    }
    const probes = inlets.map((temp, at) => ({ name: "probe " + at, temp }));
    const record = space.constructExtensionObject(custom.record, { grade, probes, flow });
    commands.add("Grade", "Int32", grade, false, null, custom.grades.nodeId);
    commands.add("Record", "ExtensionObject", record, false, null, custom.record.nodeId);
  },
  async set(changes) {
    for (const [name, value, status, age] of changes) {
      const { node, type, quirk } = tags.get(name);
      const time = new Date(Date.now() - age * 1000);
      if (quirk.cached) {
        tags.get(name).device = [variant(type, value), ua.StatusCodes[status], time];
      } else if (value === null) {
        node._internal_set_dataValue(new ua.DataValue({ statusCode: ua.StatusCodes[status], sourceTimestamp: time }));
      } else {
        node.setValueFromSource(variant(type, value), ua.StatusCodes[status], time);
      }
      await new Promise(setImmediate);
    }
  },
  get: (names) => names.map((name) => tags.get(name).node.readValue().value.value),
  quirk(name, quirk) {
    tags.get(name).quirk = quirk;
  },
  writes: () => writes,
  sessions: () => server.engine.currentSessionCount,
  advertise(limit) {
    const node = server.engine.addressSpace.findNode(
      ua.VariableIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
    );
    node.readAttribute = () => new ua.DataValue({ value: variant("UInt32", limit) });
  },
  swap_namespaces() {
    const node = server.engine.addressSpace.findNode(ua.VariableIds.Server_NamespaceArray);
    const uris = [...node.readAttribute(null, ua.AttributeIds.Value).value.value];
    uris.push(...uris.splice(-2).reverse());
    node.readAttribute = () => new ua.DataValue({ value: variant("String", uris) });
  },
  silence_subscriptions() {
    for (const it of subscriptions()) it._stop_timer();
  },
  drop_monitored_items() {
    for (const it of subscriptions()) {
      for (const id of it.getMonitoredItems().serverHandles) it.removeMonitoredItem(id);
    }
  },
};

start().then(async () => {
  say("ready");
  for await (const text of readline.createInterface({ input: process.stdin })) {
    const [name, ...parameters] = JSON.parse(text);
    say(await commands[name](...parameters));
  }
  process.exit();
});
