/// <reference types="node" />
/// <reference lib="esnext.disposable" />
import { IncomingMessage, ServerResponse } from "node:http";
import { Http2ServerRequest, Http2ServerResponse } from "node:http2";
import { Chain } from "./index.js";

//#region lib/http/codings.d.ts
/** A value of `Content-Encoding` that replies can have. `dcz` and `dcb` are zstd and brotli with a dictionary. */
type ContentEncoding = "zstd" | "br" | "gzip" | "deflate" | "dcz" | "dcb";
//#endregion
//#region lib/http/options.d.ts
/** A level for each codec. */
interface EncodingLevels {
  /** Default: 3. */
  zstd?: number;
  /** 0 to 11. Default: 4. */
  br?: number;
  /** 0 to 9, also for `deflate`. Default: 6. */
  gzip?: number;
}
/** How replies are compressed. */
interface ReplyOptions {
  /**
  * What to offer. Among those that the client likes best, the first is used. Default: `['zstd', 'br', 'gzip',
  * 'deflate']`. Unless the list names `dcz` or `dcb`, they come first, in the order of `zstd` and `br`.
  */
  encodings?: readonly ContentEncoding[];
  /** gzip's level, or one for each codec. */
  level?: number | EncodingLevels;
  /** A body that is known to be smaller is sent as it is. In bytes, or as in `'1kb'`. Default: 1,024. */
  threshold?: number | string;
  /** Shared dictionaries (RFC 9842). One is used if the client says that it has those very bytes. */
  dictionaries?: readonly Uint8Array[];
  /** The encoding for a request with no `Accept-Encoding`. Default: `'identity'`. */
  enforceEncoding?: string;
  /** 9 to 15, for gzip and deflate. */
  windowBits?: number;
  /** One of zlib's constants. Any but `Z_NO_FLUSH` sends each write on at once. */
  flush?: number;
  /** As in `node:zlib`. Of `params`, the quality, the mode and the window are used. */
  brotli?: {
    params?: Readonly<Record<number, boolean | number>>;
    flush?: number;
  };
  /** Accepted as in the package `compression`. It has no effect. */
  chunkSize?: number;
  /** Accepted as in the package `compression`. It has no effect. */
  memLevel?: number;
  /** Accepted as in the package `compression`. It has no effect. */
  strategy?: number;
}
//#endregion
//#region lib/http/fetch.d.ts
/** The options of `compressResponse()`. */
interface CompressResponseOptions extends ReplyOptions {
  /** Says whether a reply may be compressed. Default: `compression.filter`. */
  filter?(request: Request, response: Response): boolean;
}
/**
* Gives `response` compressed as `request` accepts. Use the result in its place, since it takes over the body.
* In a route handler of Next.js it gives `response` as it is, since Next.js cannot pass on a compressed one.
*
* @example
* const handler = (request: Request) => compressResponse(request, Response.json(records))
*/
declare function compressResponse(request: Request, response: Response, options?: CompressResponseOptions): Promise<Response>;
//#endregion
//#region lib/http/middleware.d.ts
/** A request to one of Node's HTTP/1 or HTTP/2 servers. */
type NodeRequest = IncomingMessage | Http2ServerRequest;
/** A reply of one of Node's HTTP/1 or HTTP/2 servers. */
type NodeResponse = ServerResponse | Http2ServerResponse;
/** The options of `compression()`. The types are those of a framework's requests and replies, if it has its own. */
interface MiddlewareOptions<In = NodeRequest, Out = NodeResponse> extends ReplyOptions {
  /** Says whether a reply may be compressed, once its headers are set. Default: `compression.filter`. */
  filter?(request: In, response: Out): boolean;
}
/** What `compression()` gives. */
type CompressionMiddleware<In = NodeRequest, Out = NodeResponse> = (request: In, response: Out, next?: () => void) => void;
declare global {
  namespace Express {
    interface Response {
      /** Sends on what the compression middleware holds of the body. */
      flush(): void;
    }
  }
}
/** `compression()`, with its default filter. */
interface Compression {
  <In extends NodeRequest = NodeRequest, Out extends NodeResponse = NodeResponse>(options?: MiddlewareOptions<In, Out>): CompressionMiddleware<In, Out>;
  /** The default `filter`: whether the reply's `Content-Type` is one that compresses well. */
  filter(request: unknown, response: NodeResponse | Response): boolean;
}
/**
* Compresses replies as each client accepts. It takes the place of the npm package `compression`.
*
* @example
* app.use(compression({ threshold: '2kb' }))
*/
declare const compression: Compression;
//#endregion
//#region lib/http/request-body.d.ts
/** The options of `requestBody()`. */
interface RequestBodyOptions {
  /**
  * A body that decodes to more is `ERR_LIMIT`. It also bounds what later stages decompress, and is the default of an
  * archive's `limits.maxBytes`. Default: 100 MiB.
  */
  maxBytes?: number;
}
/**
* A chain on the body of a request, decoded by its `Content-Encoding`. A fault in the body fails the operation that
* reads it, and leaves the connection open for the reply that `statusOf` suggests.
*
* @example
* const order = await requestBody(request, { maxBytes: 1 << 20 }).json().load()
*/
declare function requestBody(request: IncomingMessage | Http2ServerRequest | Request, options?: RequestBodyOptions): Chain;
//#endregion
//#region lib/http/status.d.ts
/**
* The status to answer a failure with: 400 for a damaged body, 413 for one over a limit, 415 for an encoding or a
* format that cannot be read, and 500 for all else, such as a full disk or a damaged file of the server's own.
*
* @example
* requestBody(request).json().load().catch((error) => response.writeHead(statusOf(error)).end())
*/
declare function statusOf(error: unknown): 400 | 413 | 415 | 500;
//#endregion
export { type CompressResponseOptions, type Compression, type CompressionMiddleware, type ContentEncoding, type EncodingLevels, type MiddlewareOptions, type NodeRequest, type NodeResponse, type ReplyOptions, type RequestBodyOptions, compressResponse, compression, requestBody, statusOf };