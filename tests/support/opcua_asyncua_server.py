"""The test PLC on asyncua, run as a program: one JSON command a line in, one reply a line out.

It is as strict as the field's servers: encrypted only, a user and a trusted client, a few nodes
a call, and no timestamps in writes. Each tag has a decoy of the same name in another namespace.
"""

import asyncio
import json
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole

VALUE = ua.AttributeIds.Value


class Plc:
    def __init__(self, options):
        self.options = options
        self.server = Server(user_manager=self)
        self.types, self.quirks, self.log = {}, {}, []
        self.device, self.custom, self.slowest = {}, None, 0

    def get_user(self, _server, username=None, password=None, certificate=None):
        known = (username, password) == (self.options["user"], self.options["password"])
        if (user := self.options.get("user_certificate")) and username is None:
            known = certificate == Path(user).read_bytes()
        return User(role=UserRole.User) if known else None

    async def trust(self, certificate, client):
        if uacrypto.der_from_x509(certificate) != self.trusted:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)
        if uacrypto.check_certificate(certificate, client.ApplicationUri):
            raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)

    async def start(self):
        server, options = self.server, self.options
        self.trusted = Path(options["client_certificate"]).read_bytes()
        await server.init()
        await server.set_application_uri(options["uri"])
        await server.load_certificate(options["certificate"])
        await server.load_private_key(options["private_key"])
        server.set_endpoint(f"opc.tcp://127.0.0.1:{options['port']}")
        server.set_certificate_validator(self.trust)
        server.set_identity_tokens([ua.UserNameIdentityToken, ua.X509IdentityToken])
        server.set_security_policy(
            [
                ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
                ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
            ]
            + [
                ua.SecurityPolicyType.Basic256Sha256_Sign,
                ua.SecurityPolicyType.Basic256_SignAndEncrypt,
            ]
            * options["lenient"]
        )
        indices = {uri: await server.register_namespace(uri) for uri in options["namespaces"]}
        self.plant, self.decoy = indices["urn:test:plant"], indices["urn:test:decoy"]
        self.line = await server.nodes.objects.add_folder(self.plant, "Line 1/A")
        self.decoys = await server.nodes.types.add_folder(self.decoy, "Decoys")
        await self.advertise(options["limit"])
        service = server.iserver.attribute_service
        self.plain_read, self.plain_write = service.read, service.write
        service.read, service.write = self.strict_read, self.strict_write
        subscriptions = server.iserver.subscription_service
        create = subscriptions.create_subscription

        def no_faster(asked, *more, **named):
            asked.RequestedPublishingInterval = max(asked.RequestedPublishingInterval, self.slowest)
            return create(asked, *more, **named)

        subscriptions.create_subscription = no_faster
        await server.start()
        self.scanning = asyncio.create_task(self.scan())

    async def scan(self):
        """As a gateway, fetch a `cached` tag from the device only while it is monitored."""
        while True:
            await asyncio.sleep(0.02)
            for name in list(self.device):
                if self.attribute(name).datachange_callbacks:
                    await self.show(name, self.device.pop(name))

    def attribute(self, name):
        return self.server.iserver.aspace[ua.NodeId(name, self.plant)].attributes[VALUE]

    def strict_read(self, parameters):
        if len(parameters.NodesToRead) > self.options["limit"]:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        now = datetime.now(UTC)
        return [
            replace(it, SourceTimestamp=now)
            if "restamp" in self.quirks.get(asked.NodeId.Identifier, ())
            else it
            for asked, it in zip(parameters.NodesToRead, self.plain_read(parameters), strict=True)
        ]

    async def strict_write(self, parameters, user):
        if user.role == UserRole.Admin:
            return await self.plain_write(parameters, user)
        if len(parameters.NodesToWrite) > self.options["limit"]:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return [await self.write_one(write, user) for write in parameters.NodesToWrite]

    async def write_one(self, write, user):
        name, variant = write.NodeId.Identifier, write.Value.Value
        quirk = self.quirks.get(name, {})
        if write.Value.SourceTimestamp or write.Value.ServerTimestamp:
            return ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)
        if "refuse" in quirk:
            return ua.StatusCode(quirk["refuse"])
        time.sleep(quirk.pop("stall", 0))
        if "clamp" in quirk:
            variant = ua.Variant(min(variant.Value, quirk["clamp"]), variant.VariantType)
            write.Value = ua.DataValue(variant)
        ours = write.NodeId.NamespaceIndex == self.plant
        self.log.append([name if ours else f"decoy {name}", variant.Value])
        return (await self.plain_write(ua.WriteParameters([write]), user))[0]

    async def add(self, name, kind, value, writable, label=None):
        """A number for `name` gives a numeric id, with the browse name `label`."""
        if name in self.types:
            await self.remove(name)
        self.types[name] = ua.VariantType[kind]
        value = value.encode() if kind == "ByteString" else value
        for folder, index in ((self.line, self.plant), (self.decoys, self.decoy)):
            node = await folder.add_variable(
                ua.NodeId(name, index),
                ua.QualifiedName(label or name, index),
                value,
                self.types[name],
            )
            await node.set_writable(writable or index == self.decoy)
            await node.write_value_rank(1 if isinstance(value, list) else -1)

    async def remove(self, name):
        del self.types[name]
        self.quirks.pop(name, None)
        self.device.pop(name, None)
        self.server.iserver.history_manager.storage._datachanges.pop(
            ua.NodeId(name, self.plant), None
        )
        for folder, index in ((self.line, self.plant), (self.decoys, self.decoy)):
            node = ua.NodeId(name, index)
            # Left to itself, asyncua searches every node for references, which takes long.
            await folder.delete_reference(node, ua.ObjectIds.HasComponent, bidirectional=False)
            space = self.server.iserver.aspace
            for handle in list(space[node].attributes[VALUE].datachange_callbacks):
                space.delete_datachange_callback(handle)
            del space[node]

    async def reset(self, tags):
        for name in list(self.types):
            await self.remove(name)
        for tag in tags:
            await self.add(*tag)
        self.log = []
        await self.service_level(255)
        await self.allow_subscriptions(100)
        await self.publish_slowly(0)

    async def set(self, changes):
        for name, value, status, age in changes:
            variant = ua.Variant() if value is None else ua.Variant(value, self.types[name])
            when = datetime.now(UTC) - timedelta(seconds=age)
            sample = ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=when)
            if "cached" in self.quirks.get(name, ()):
                self.device[name] = sample
            else:
                await self.show(name, sample)

    async def show(self, name, sample):
        # Set directly, since asyncua would take the number out of a Bad sample.
        attribute, history = self.attribute(name), self.server.iserver.history_manager.storage
        attribute.value = sample
        if (node := ua.NodeId(name, self.plant)) in history._datachanges:
            await history.save_node_value(node, sample)
        for handle, notify in list(attribute.datachange_callbacks.items()):
            await notify(handle, sample)

    async def historize(self, name):
        storage = self.server.iserver.history_manager.storage
        storage.max_history_data_response_size = 3
        await storage.new_historized_node(ua.NodeId(name, self.plant), None)

    async def rename(self, name, label):
        attributes = self.server.iserver.aspace[ua.NodeId(name, self.plant)].attributes
        attributes[ua.AttributeIds.BrowseName].value = ua.DataValue(
            ua.Variant(ua.QualifiedName(label, self.plant))
        )

    async def unit(self, name, text):
        node = self.server.get_node(ua.NodeId(name, self.plant))
        shown = ua.EUInformation(DisplayName=ua.LocalizedText(text))
        await node.add_property(
            ua.NodeId(0, self.plant), ua.QualifiedName("EngineeringUnits"), shown
        )

    async def add_custom(self, grade, flow, inlets):
        """The tag Grade, of an enumeration, and Record, of a structure with others in it."""
        server, index, kinds = self.server, self.plant, ua.VariantType
        if self.custom is None:
            grades = await new_enum(server, index, "GradeName", ["Rebar", "Plate", "Wire"])
            probe = [new_struct_field("Name", kinds.String), new_struct_field("Temp", kinds.Float)]
            probe, _ = await new_struct(server, index, "ProbeRecord", probe)
            fields = [
                new_struct_field("Note", kinds.String, optional=True),
                new_struct_field("Grade", grades),
                new_struct_field("Probes", probe, array=True),
                new_struct_field("Flow", kinds.Double),
            ]
            record, _ = await new_struct(server, index, "HeatRecord", fields)
            await server.load_data_type_definitions()
            self.custom = {"Grade": grades.nodeid, "Record": record.nodeid}
        probes = [ua.ProbeRecord(f"probe {at}", it) for at, it in enumerate(inlets)]
        record = ua.HeatRecord(Grade=ua.GradeName(grade), Probes=probes, Flow=flow)
        for name, kind, value in (("Grade", "Int32", grade), ("Record", "ExtensionObject", record)):
            await self.add(name, kind, value, False)
            node = server.get_node(ua.NodeId(name, index))
            await node.write_attribute(ua.AttributeIds.DataType, ua.DataValue(self.custom[name]))

    async def service_level(self, level):
        await self.server.get_node(ua.ObjectIds.Server_ServiceLevel).write_value(
            level, ua.VariantType.Byte
        )

    async def publish_slowly(self, milliseconds):
        self.slowest = milliseconds

    async def allow_subscriptions(self, count):
        self.server.iserver.max_subscriptions = count

    async def get(self, names):
        read = self.server.read_attribute_value
        return [read(ua.NodeId(name, self.plant)).Value.Value for name in names]

    async def quirk(self, name, quirk):
        self.quirks[name] = quirk

    async def writes(self):
        return self.log

    async def sessions(self):
        return len(self.server.iserver._external_sessions)

    async def advertise(self, limit):
        for service in ("Read", "Write"):
            name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
            node = self.server.get_node(getattr(ua.ObjectIds, name))
            await node.write_value(limit, ua.VariantType.UInt32)

    async def swap_namespaces(self):
        node = self.server.nodes.namespace_array
        *others, first, second = await node.read_value()
        await node.write_value([*others, second, first])

    async def silence_subscriptions(self):
        for subscription in self.server.iserver.subscription_service.subscriptions.values():
            subscription._task.cancel()

    async def drop_monitored_items(self):
        for subscription in self.server.iserver.subscription_service.subscriptions.values():
            subscription.monitored_item_srv.delete_all_monitored_items()


async def main():
    plc = Plc(json.loads(sys.argv[1]))
    await plc.start()
    print('"ready"', flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        command, *parameters = json.loads(line)
        print(json.dumps(await getattr(plc, command)(*parameters)), flush=True)


if __name__ == "__main__":
    asyncio.run(main())
