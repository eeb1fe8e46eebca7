// ipx with its default settings: node ipx.js <folder> <port>
import { createServer } from 'node:http';

import { createIPX, createIPXNodeHandler, ipxFSStorage } from 'ipx';

const [dir, port] = process.argv.slice(2);
createServer(createIPXNodeHandler(createIPX({ storage: ipxFSStorage({ dir }) }))).listen(
  Number(port),
  '127.0.0.1',
);
