// Prints the SHA-256 and the name of each entry of the zips that it is given.
import java.io.*;
import java.security.*;
import java.util.HexFormat;
import java.util.zip.*;

class ReadZip {
  public static void main(String[] paths) throws Exception {
    for (String path : paths) {
      var zip = new ZipInputStream(new BufferedInputStream(new FileInputStream(path), 1 << 20));
      for (ZipEntry entry; (entry = zip.getNextEntry()) != null; ) {
        var digest = MessageDigest.getInstance("SHA-256");
        zip.transferTo(new DigestOutputStream(OutputStream.nullOutputStream(), digest));
        System.out.println(HexFormat.of().formatHex(digest.digest()) + " " + entry.getName());
      }
    }
  }
}
